"""Chicago dates on the exchange's holiday calendar. Times are microseconds since the epoch.

`closures` are the days that the firm's settings add to the holidays, such as a day of mourning.
Code that has a rule book must pass the rule book's.
"""

from datetime import date, datetime, timedelta
from functools import cache
from typing import Final, TypeAlias
from zoneinfo import ZoneInfo

from margingate.engine.base.times import EPOCH, MICROSECOND

Closures: TypeAlias = frozenset[date]

NO_CLOSURES: Final[Closures] = frozenset()
CHICAGO: Final = ZoneInfo("America/Chicago")
FRIDAY: Final = 4
_DAY: Final = timedelta(days=1)


@cache
def _days_of(year: int, category: str) -> set[date]:
    # Imported on first use, as it takes longer than all the rest of the engine.
    from holidays import financial_holidays

    return set(financial_holidays("XNYS", years=year, categories=(category,)))


def chicago_day(now: int) -> date:
    return (EPOCH + timedelta(microseconds=now)).astimezone(CHICAGO).date()


def chicago_time(day: date, minute: int) -> int:
    """When Chicago's clocks show that many minutes after the day's midnight, up to 1,440."""
    local = datetime(day.year, day.month, day.day, tzinfo=CHICAGO) + timedelta(minutes=minute)
    return (local - EPOCH) // MICROSECOND


def is_business_day(day: date, closures: Closures = NO_CLOSURES) -> bool:
    if day.weekday() > FRIDAY or day in closures:
        return False
    return day not in _days_of(day.year, "public")


def is_half_day(day: date, closures: Closures = NO_CLOSURES) -> bool:
    return day in _days_of(day.year, "half_day") and is_business_day(day, closures)


def previous_business_day(day: date, closures: Closures = NO_CLOSURES) -> date:
    day -= _DAY
    while not is_business_day(day, closures):
        day -= _DAY
    return day


def next_business_day(day: date, closures: Closures = NO_CLOSURES) -> date:
    day += _DAY
    while not is_business_day(day, closures):
        day += _DAY
    return day


def business_days_back(day: date, count: int, closures: Closures = NO_CLOSURES) -> date:
    for _ in range(count):
        day = previous_business_day(day, closures)
    return day


def settlement_day(expiry: date, closures: Closures = NO_CLOSURES) -> date:
    """An expiry on a Saturday, as until 2015, or on a holiday settles the business day before."""
    return expiry if is_business_day(expiry, closures) else previous_business_day(expiry, closures)


def last_trading_day(expiry: date, am_settled: bool, closures: Closures = NO_CLOSURES) -> date:
    settles = settlement_day(expiry, closures)
    return previous_business_day(settles, closures) if am_settled else settles


def monthly_settlement(year: int, month: int, closures: Closures = NO_CLOSURES) -> date:
    """The third Friday, or the business day before it."""
    fifteenth = date(year, month, 15)
    return settlement_day(fifteenth + timedelta(days=(FRIDAY - fifteenth.weekday()) % 7), closures)


def near_term_month(day: date, am_settled: bool, closures: Closures = NO_CLOSURES) -> date:
    """The settlement day of the earliest monthly expiry that still trades on that day."""
    settles = monthly_settlement(day.year, day.month, closures)
    if day <= last_trading_day(settles, am_settled, closures):
        return settles
    following = add_months(day, 1)
    return monthly_settlement(following.year, following.month, closures)


def add_months(day: date, months: int) -> date:
    """The same day of that month, or its last if it is shorter."""
    count = day.year * 12 + day.month - 1 + months
    last = date((count + 1) // 12, (count + 1) % 12 + 1, 1) - _DAY
    return last.replace(day=min(day.day, last.day))

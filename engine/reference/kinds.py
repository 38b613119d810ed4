"""The kinds of value in rule books, settings and events: how each is read and shown.

TOML and JSON are read alike, but for three things that only an event may do, because released
senders rely on them: give more than six decimals, which are rounded; name a component twice; and
write a price collar above 1 as a bare number. In a file each is most likely a slip of the hand.
"""

import re
from collections.abc import Iterable
from datetime import date, time
from decimal import ROUND_HALF_UP, Decimal
from difflib import get_close_matches
from typing import Any, Final

from margingate.engine.base.calendar import FRIDAY
from margingate.engine.base.money import ONE, decimal, dollars, percent
from margingate.engine.base.symbols import STOCK, parse_symbol
from margingate.engine.reference.products import Steps, Value

LARGEST: Final = 10**12
_NUMBER: Final = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?) *(%?)", re.ASCII)
_TIME: Final = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", re.ASCII)
MILLIONTH: Final = Decimal("0.000001")


def spelt(value: object) -> str:
    """A value as an error may quote it."""
    if isinstance(value, (dict, list)):
        return "a table" if isinstance(value, dict) else "a list"
    if value is None:
        return "null"
    return repr(value[:40]) if isinstance(value, str) else str(value).lower()[:40]


def suggestion(word: str, known: Iterable[str]) -> str:
    near = get_close_matches(word[:40], list(known), n=1)
    return f"; did you mean {near[0]}?" if near else ""


def _exact(value: object, percent_sign: bool) -> Decimal:
    written = _NUMBER.fullmatch(value.strip()) if isinstance(value, str) else None
    if written and (percent_sign or not written[2]):
        exact = Decimal(written[1]).scaleb(-2) if written[2] else Decimal(written[1])
    elif isinstance(value, float):
        exact = Decimal(repr(value))  # JSON's fractions: the shortest spelling is what was sent
    elif isinstance(value, (int, Decimal)) and not isinstance(value, bool):
        exact = Decimal(value)
    else:
        raise ValueError(f"must be a number such as 1250 or 0.25, not {spelt(value)}")
    if not exact.is_finite() or exact.copy_abs() > LARGEST:
        raise ValueError(f"must be a number of at most {LARGEST:,}, not {spelt(value)}")
    return exact


def _millionths(value: object, in_event: bool, percent_sign: bool = False) -> int:
    exact = _exact(value, percent_sign)
    rounded = exact.quantize(MILLIONTH, ROUND_HALF_UP)
    if rounded != exact and not in_event:
        raise ValueError(f"{spelt(value)} has more than six decimals")
    return int(rounded * ONE)


class Kind:
    def read(self, value: object, in_event: bool = False) -> Value:
        """Raises ValueError with the cause, worded to follow the key's name."""
        raise NotImplementedError

    def show(self, value: Any) -> str:
        return (", ".join(value) if isinstance(value, list) else str(value)) or "none"


class Amount(Kind):
    """Dollars, held in millionths like every kind derived from it."""

    def __init__(self, least: int = 0, most: int = LARGEST * ONE) -> None:
        self.least: Final = least
        self.most: Final = most

    def read(self, value: object, in_event: bool = False) -> Value:
        found = _millionths(value, in_event)
        if found < self.least:
            raise ValueError(f"must be at least {decimal(self.least)}, not {decimal(found)}")
        if found > self.most:
            raise ValueError(f"must be at most {decimal(self.most)}, not {decimal(found)}")
        return found

    def show(self, value: Any) -> str:
        return dollars(value)


class Multiple(Amount):
    def show(self, value: Any) -> str:
        return decimal(value)


class Rate(Amount):
    """A file needs the percent sign above `most_bare`, lest 10 be written for 10%."""

    def __init__(self, least: int = 0, most: int = ONE, most_bare: int | None = None) -> None:
        super().__init__(least, most)
        self.most_bare: Final = most if most_bare is None else most_bare

    def read(self, value: object, in_event: bool = False) -> Value:
        found = _millionths(value, in_event, True)
        most = self.most if in_event or "%" in str(value) else self.most_bare
        if not self.least <= found <= most:
            raise ValueError(
                f"must be from {decimal(self.least)} to {decimal(most)}, not {decimal(found)} "
                '(write 15% as 0.15 or "15%")'
            )
        return found

    def show(self, value: Any) -> str:
        return percent(value)


class Whole(Kind):
    def __init__(self, least: int = 0, most: int = 10**9, zero: str = "0") -> None:
        self.least: Final = least
        self.most: Final = most
        self.zero: Final = zero

    def read(self, value: object, in_event: bool = False) -> Value:
        found = _exact(value, False)
        if found != found.to_integral_value() or not self.least <= found <= self.most:
            raise ValueError(
                f"must be a whole number from {self.least} to {self.most:,}, not {spelt(value)}"
            )
        return int(found)

    def show(self, value: Any) -> str:
        return format(value, ",") if value else self.zero


class Choice(Kind):
    def __init__(self, words: Iterable[str]) -> None:
        self.words: Final = list(words)

    def read(self, value: object, in_event: bool = False) -> Value:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word not in self.words:
            advice = suggestion(word, self.words)
            raise ValueError(f"must be one of {', '.join(self.words)}, not {spelt(value)}{advice}")
        return word


class Switch(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        if isinstance(value, str) and value.strip().lower() in ("true", "false"):
            return value.strip().lower() == "true"
        if not isinstance(value, bool):
            raise ValueError(f"must be true or false, not {spelt(value)}")
        return value

    def show(self, value: Any) -> str:
        return "yes" if value else "no"


def _name(value: object) -> str:
    if not isinstance(value, (str, int)) or isinstance(value, bool):
        raise ValueError(f"must be text in quotes, not {spelt(value)}")
    return str(value).strip()


class Name(Kind):
    """It may come as a whole number, as OCC's product groups do."""

    def read(self, value: object, in_event: bool = False) -> Value:
        name = _name(value)
        if in_event and not name.isprintable():
            raise ValueError(f"must be printable text, not {spelt(value)}")
        return name


def _ticker(value: object) -> str:
    try:
        symbol = parse_symbol(_name(value))
    except ValueError:
        raise ValueError(f"must be a ticker or root such as SPY, not {spelt(value)}") from None
    if symbol.kind != STOCK:
        raise ValueError(f"{symbol.text} is an option or a future: give its root, {symbol.root}")
    return symbol.text


class Ticker(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        return _ticker(value)


class Tickers(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        if not isinstance(value, list):
            raise ValueError(f'must be a list such as ["FAS", "FAZ"], not {spelt(value)}')
        return sorted({_ticker(each) for each in value})


def _day(value: object) -> date:
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"must be a date such as 2016-03-29, not {spelt(value)}") from None


class Day(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        return _day(value)


class ClosedDays(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        days = sorted({_day(each) for each in (value if isinstance(value, list) else [value])})
        for day in days:
            # Such a day is most likely a slip, and would leave the day that was meant open.
            if day.weekday() > FRIDAY:
                weekday = day.strftime("%A")
                raise ValueError(f"{day} is a {weekday}, when the market is closed anyway")
        return [day.isoformat() for day in days]


class Minute(Kind):
    """A time in Chicago, held as minutes after midnight."""

    def read(self, value: object, in_event: bool = False) -> Value:
        found = _TIME.fullmatch(str(value).strip()) if isinstance(value, (str, time)) else None
        if not found:
            raise ValueError(f'must be a Chicago time such as "14:00", not {spelt(value)}')
        return int(found[1]) * 60 + int(found[2])

    def show(self, value: Any) -> str:
        return time(value // 60, value % 60).strftime("%H:%M")


class StepTable(Kind):
    """Read without its source, which the table or event around it gives."""

    def read(self, value: object, in_event: bool = False) -> Value:
        table: dict[str, object] = {"step": value, "below": 0, "then": value}
        if isinstance(value, dict):
            table = value
        edge = "up_to" if "up_to" in table else "below"
        if set(table) != {"step", edge, "then"}:
            raise ValueError("must be one number, or a table of step, below (or up_to) and then")
        low, high, boundary = [_millionths(table[key], in_event) for key in ("step", "then", edge)]
        if min(low, high, boundary) < 0:
            raise ValueError("can't be negative")
        return Steps(low, high, boundary, edge == "up_to", "")

    def show(self, value: Any) -> str:
        low, high = [decimal(step, 2) if step else "any" for step in (value.low, value.high)]
        edge = "up to" if value.boundary_is_low else "below"
        return low if low == high else f"{low} {edge} {decimal(value.boundary, 2)}, then {high}"


class Components(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        if not isinstance(value, dict):
            raise ValueError(f"must be a table of each stock's shares, not {spelt(value)}")
        shares = {_ticker(stock): _millionths(count, in_event) for stock, count in value.items()}
        if len(shares) < len(value) and not in_event:
            raise ValueError("names a stock twice")
        return shares

    def show(self, value: Any) -> str:
        return ", ".join([f"{decimal(count)} {stock}" for stock, count in value.items()]) or "none"


class TickersByYear(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        if not isinstance(value, dict) or not all(re.fullmatch("[0-9]{4}", key) for key in value):
            raise ValueError("must be a table of a symbol for each year, such as DVANA for 2010")
        return {int(year): _ticker(symbol) for year, symbol in value.items()}

    def show(self, value: Any) -> str:
        return ", ".join([f"{year} {symbol}" for year, symbol in value.items()]) or "none"


SWITCH: Final = Switch()
NAME: Final = Name()
DAY: Final = Day()
TICKER: Final = Ticker()
MINUTE: Final = Minute()

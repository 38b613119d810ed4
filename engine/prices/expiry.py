"""What the series of one root and expiry date share: their terms, and a table of their prices."""

from datetime import date, timedelta
from typing import TYPE_CHECKING, Final

from margingate.engine.base import calendar
from margingate.engine.base.reasons import Reason
from margingate.engine.base.symbols import FUTURE, STOCK, Symbol
from margingate.engine.base.times import SECOND
from margingate.engine.prices.price_cache import PriceCache
from margingate.engine.prices.trading_day import TradingDay
from margingate.engine.reference.deliverables import Adjustment, adjustment_of
from margingate.engine.reference.products import Product

if TYPE_CHECKING:
    from margingate.engine.prices.instrument import Chain, Instrument

ROW_NAME: Final = 9  # the characters at the end of an OSI symbol that give the right and strike


class Expiry:
    """The terms that all series of one root and expiry date share.

    Every instrument has one. A future has its own, and so does a stock or an index, with a date
    that never comes.
    """

    def __init__(
        self, symbol: Symbol, day: TradingDay, product: Product, chain: "Chain", cache: PriceCache
    ) -> None:
        self.root: Final = symbol.root
        self.kind: Final = symbol.kind  # for options, that of whichever series came first
        self.is_option: Final = symbol.kind != STOCK and symbol.kind != FUTURE
        self.name: Final = symbol.text[:-ROW_NAME] if self.is_option else symbol.text
        self.expires: Final = symbol.expiry  # as the symbol has it
        self.day: Final = day
        self.instruments: Final[dict[str, Instrument]] = {}  # its series that are held or ordered
        # The prices of the others: see `price_table`.
        self.cached: Final = cache.rows_of(self.name, symbol.expiry or date.max)
        self.rows: Final[list[bytes]] = []

        # These change only with a `product` or `settle` event, or a new edition of the rules.
        self.product = product  # a plain equity's, if it is not `known`
        self.known = False
        self.chain = chain
        self.reference: Instrument | None = None  # of options: what their margin rests on
        self.adjustment: Adjustment | None = None  # of options whose deliverable is not standard
        self.max_age_us = 0
        self.may_be_unlisted = False  # whether its product says which series are listed
        self.settles = date.max
        self.last_day = date.max  # of trading
        self.settled = False
        self._dated: DatedTerms | None = None

    def follow(self, product: Product, listed: bool, chain: "Chain") -> None:
        """Takes its terms from that product, which is only a stand-in unless `listed`."""
        self.product, self.chain, self._dated = product, chain, None
        self.known = listed and not (self.kind == STOCK and product.cash_settled)  # an index
        self.adjustment = adjustment_of(product) if self.is_option else None
        months = bool(product.expiry_months or product.expiry_horizon_months)
        self.may_be_unlisted = self.is_option and (months or product.series is not None)
        self.max_age_us = product.max_price_age_s * SECOND
        expiry, closures = self.expires, self.day.rules.closures
        if expiry is not None and self.is_option:
            self.settles = calendar.settlement_day(expiry, closures)
            self.last_day = calendar.last_trading_day(expiry, product.am_settled, closures)
        elif expiry is not None:
            self.settles = calendar.monthly_settlement(expiry.year, expiry.month, closures)
            self.last_day = self.settles

    def has_lapsed(self) -> bool:
        """Whether it is past its last trading day, or has been settled."""
        return self.known and (self.day.today > self.last_day or self.settled)

    def has_expired(self) -> bool:
        """Whether it no longer trades. For an option that begins at its last day's `close`."""
        day = self.day
        closed = day.today == self.last_day and self.is_option and day.last_close == day.today_text
        return closed or day.today > self.last_day or self.has_lapsed()

    def today(self) -> "DatedTerms":
        """Worked out when first needed, so that a new day costs nothing for each series."""
        dated = self._dated
        if dated is None or dated.revision != self.day.revision:
            dated = self._dated = DatedTerms(self, self.day)
        return dated


class ExtendedSession:
    """The part of a session outside regular hours that falls on today's date."""

    def __init__(self, opens_at: int, closes_at: int, trading_day: date) -> None:
        self.opens_at: Final = opens_at
        self.closes_at: Final = closes_at
        self.trading_day: Final = trading_day


def _other_sessions(expiry: Expiry, day: TradingDay) -> list[ExtendedSession]:
    """One that runs overnight belongs to the day on which it ends, so Sunday has one."""
    sessions: list[ExtendedSession] = []
    if not (expiry.is_option and expiry.product.other_sessions):
        return sessions
    today, closures = day.today, day.rules.closures
    tomorrow, trading = today + timedelta(days=1), calendar.is_business_day(today, closures)
    ends_early = today == expiry.settles or calendar.is_half_day(today, closures)
    for opens, closes in expiry.product.other_sessions:
        opens_at, closes_at = day.session_time(opens, False), day.session_time(closes, False)
        if opens > closes:
            if trading:
                sessions.append(ExtendedSession(day.midnight, closes_at, today))
            if calendar.is_business_day(tomorrow, closures):
                sessions.append(
                    ExtendedSession(opens_at, day.session_time(24 * 60, False), tomorrow)
                )
        elif trading and not (ends_early and closes > expiry.product.closes_minute):
            sessions.append(ExtendedSession(opens_at, closes_at, today))
    return sessions


def _why_unlisted(expiry: Expiry, day: TradingDay) -> str:
    """Empty unless the product lists only certain months' standard expiries, and not this one."""
    product, settles = expiry.product, expiry.settles
    if not expiry.is_option or expiry.expires is None:
        return ""
    if product.expiry_months:
        if settles.month not in product.expiry_months:
            names = ", ".join(
                [date(2000, month, 1).strftime("%B") for month in product.expiry_months]
            )
            return f"{product.root} expires only in {names}."
        standard = calendar.monthly_settlement(settles.year, settles.month, day.rules.closures)
        if settles != standard:
            return f"{product.root} lists only a month's standard expiry, which is {standard}."
    months_ahead = (settles.year - day.today.year) * 12 + settles.month - day.today.month
    if 0 < product.expiry_horizon_months < months_ahead:
        return f"{product.root} is listed at most {product.expiry_horizon_months} months ahead."
    return ""


class DatedTerms:
    """The terms of an expiry that change at midnight, at the hour for expiry risk or at a close.

    `Instrument` says what each means.
    """

    def __init__(self, expiry: Expiry, day: TradingDay) -> None:
        self.revision: Final = day.revision
        product, today = expiry.product, day.today
        terms, closures = day.rules.terms, day.rules.closures
        opens, closes = product.opens_minute, product.closes_minute
        if expiry.kind == STOCK:
            opens, closes = terms.stock_opens_minute, terms.stock_closes_minute
        elif expiry.is_option and today == expiry.settles:
            closes = product.expiring_closes_minute
        self.opens_at: Final = day.session_time(opens, False)
        trading = calendar.is_business_day(today, closures)
        self.closes_at: Final = day.session_time(closes, True) if trading else -1
        self.other_sessions: Final = _other_sessions(expiry, day)
        self.out_of_hours: Final[dict[str, Reason]] = {}  # by symbol, worded when first needed

        self.lapsed: Final = expiry.has_lapsed()
        self.expired: Final = expiry.has_expired()
        self.expires_today: Final = today == expiry.last_day and day.late
        self.unlisted: Final = _why_unlisted(expiry, day)
        self.near_term = self.loan_value = False
        if expiry.is_option and expiry.expires is not None:
            near = calendar.near_term_month(today, product.am_settled, closures)
            self.near_term = expiry.settles.replace(day=1) == near.replace(day=1)
            is_long_dated = expiry.expires > calendar.add_months(today, terms.loan_value_months)
            self.loan_value = expiry.known and product.loan_value and is_long_dated

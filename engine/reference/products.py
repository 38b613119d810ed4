"""An option class and its rates."""

from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

from margingate.engine.reference.reports import ListedSeries


@dataclass(frozen=True)
class Steps:
    """A tick or strike table: `low` below `boundary`, `high` above it. A step of 0 allows any."""

    low: int
    high: int
    boundary: int
    boundary_is_low: bool
    source: str

    def at(self, price: int) -> int:
        if price < self.boundary or (price == self.boundary and self.boundary_is_low):
            return self.low
        return self.high


Value: TypeAlias = bool | int | str | date | Steps | list[str] | dict[str, int] | dict[int, str]


@dataclass(frozen=True)
class SourcedValue:
    """One value of a rule book, and who said so."""

    value: Value
    source: str


@dataclass(frozen=True)
class Range:
    """How far a class is moved down and up, and the minimum for a contract of 100."""

    down: int
    up: int
    minimum: int
    is_widened: bool = False  # by a house rate


@dataclass(frozen=True)
class Rates:
    """One product's rates, with its leverage, the 100% cap and any house rate applied."""

    source: str  # the circulars and house rates that bear on them; "" if only the standing rule
    long_stock: int
    short_stock: int
    initial_stock: int
    low_price: int  # below this price a short stock pays `low_price_rate`
    low_price_rate: int
    low_price_floor: int
    short_stock_floor: int
    basic: int
    minimum: int
    long_dated: int  # of a long option that has loan value
    hedge: int  # of the strike, in a protective option, a conversion or a collar
    collar: int  # of the call's strike
    box_loan: int  # of a European long box's width
    calendar: int  # of the reference price, in a European calendar
    haircut: int
    haircut_short_floor: int  # a share
    haircut_hedged_floor: int  # a share
    haircut_long: int
    haircut_stock_offset: int  # of the greater side, which the lesser may reach for nothing
    portfolio: Range
    market_maker: Range
    broker_dealer: Range
    calendar_spreads: bool = True  # whether a European option may cover one of another expiry


@dataclass(frozen=True)
class Deliverable:
    """What one contract delivers when it is exercised.

    A standard contract delivers as many shares as its multiplier, and no cash. After a reverse
    split one might deliver 12 shares and $25, while its strike and premium still count 100 times.
    """

    shares: int
    cash: int = 0


@dataclass(frozen=True)
class Product:
    """One option class. The stock or index itself takes the product whose root is its ticker."""

    root: str
    category: str  # equity, broad_etf, narrow_etf, broad_index or narrow_index
    underlying: str
    source: str  # the circular or rule that reasons cite
    multiplier: int  # what an option's premium and strike are multiplied by
    deliverable: Deliverable
    future_multiplier: int
    leverage: int
    inverse: bool
    european: bool
    cash_settled: bool  # true of indexes, which can't themselves be held
    am_settled: bool
    easy_to_borrow: bool  # whether its stock may be sold short without a locate
    settlement_symbol: str  # "" if it has none of its own
    loan_value: bool  # whether a long-dated long may be margined
    ticks: Steps
    strikes: Steps
    opens_minute: int  # after midnight in Chicago
    closes_minute: int
    expiring_closes_minute: int  # of a series on its last day, if it settles that evening
    other_sessions: tuple[tuple[int, int], ...]  # start and end; an earlier end is the next day's
    expiry_months: tuple[int, ...]  # if any, only these months' standard expiries are listed
    expiry_horizon_months: int  # how far ahead they are listed; 0 is any distance
    series: ListedSeries | None  # from OCC's series search, if the root has been loaded
    max_price_age_s: int
    priced_on_futures: bool  # RG10-59; its cash index may then be zero
    indicative_values: dict[int, str]  # by year of expiry
    position_limit: int
    near_term_limit: int
    exercise_limit: int
    limit_source: str
    report_threshold: int
    # OCC's three levels of offset. A name is "" where the product belongs to no such group.
    class_group: str  # its members net in full at each point
    product_group: str
    offset: int  # between the class groups of its product group
    # Those that its product group is in, each with its offset, the highest first.
    portfolio_groups: tuple[tuple[str, int], ...]
    components: dict[str, int]  # millionths of a share of each stock in one contract
    default_volatility: int
    interest_rate: int
    dividend_rate: int
    rates: Rates
    stated: dict[str, SourcedValue]  # what was said of this product itself, not of its category

    def signed_leverage(self) -> int:
        """How many times its index it moves, in millionths. A bear fund's is negative."""
        return -self.leverage if self.inverse else self.leverage

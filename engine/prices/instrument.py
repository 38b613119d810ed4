"""One stock, index, option series or future: its terms today and its last price."""

from datetime import date
from typing import Final, cast

from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.symbols import CALL, FUTURE, Symbol
from margingate.engine.base.times import NO_TIME
from margingate.engine.prices.cache import InstrumentCache
from margingate.engine.prices.expiry import Expiry
from margingate.engine.reference.products import Product

# The price fields of a `LastPrice`, in the order that `MarkSet` has them.
Row = tuple[int, int, int, int, int, int, bool, int]

# In place of the reference price that stood when an option's price came.
UNKNOWN_REFERENCE: Final = -2  # the price came late, and nothing tells what the reference then was
REPLAYED_REFERENCE: Final = -3  # the released journal stored none: take it as the journal is read

ANY_DISTANCE: Final = 1 << 40  # a million dollars a share: see `Chain.travelled`


class Limits:
    """One underlying's limits, in shares. 0 is no limit."""

    def __init__(self, product: Product, raised_by: tuple[int, int]) -> None:
        self.raised_by: Final = raised_by  # the ratio of the splits that still raise them
        self.unit: Final = product.multiplier  # the shares in one standard contract
        self.source: Final = product.limit_source
        self.position = self.shares(product.position_limit)
        self.near_term = self.shares(product.near_term_limit)
        self.exercise = self.shares(product.exercise_limit)
        self.report: Final = product.report_threshold * self.unit
        self.lowest_line = 0  # a side of at most this many shares needs no alert or report

    def shares(self, contracts: int) -> int:
        """A limit that is stated in standard contracts."""
        return contracts * self.unit * self.raised_by[0] // self.raised_by[1]


class GivenValues:
    """OCC's ten gains for one contract, and the day on which they came."""

    def __init__(self, gains: list[int], came: date) -> None:
        self.gains: Final = gains
        self.came: Final = came


class Chain:
    """Everything on one underlying: the stock or index, its futures and each class of options.

    Its counters let a price invalidate the caches of any number of accounts in constant time. A
    cache notes a counter's value when it is filled, and holds for as long as the counter stays.
    Only the invalidations in `Market` move them.
    """

    def __init__(self, underlying: str) -> None:
        self.underlying: Final = underlying
        self.former_names: list[str] = []  # its stock's earlier tickers, which settings may use
        self.version = 0  # moves with any of its prices
        self.epoch = 0  # moves only when a price leaves the band of `margin.ceilings`
        self.bands = 0  # moves when a reference price leaves its band: all its ceilings lapse
        self.changed_at = 0  # the version at which `bands` last moved
        self.limits: Limits | None = None  # see `rules.position_sides`
        self.neighbours: Final[dict[str, list[Instrument]]] = {}  # see `volatility.neighbours`
        self._round = -1  # see `note_move`
        self._furthest = 0
        self._travelled = 0

    def note_move(self, distance: int, round: int) -> None:
        """Some price is that far from where it stood when the market's present round began."""
        if round != self._round:
            self._travelled += self._furthest
            self._round, self._furthest = round, 0
        if distance > self._furthest:
            self._furthest = distance

    def leave_bands(self) -> None:
        self._travelled += 2 * ANY_DISTANCE

    def travelled(self) -> int:
        """The sum of each round's furthest move. No price has gone further than it has risen."""
        return self._travelled + self._furthest

    def travelled_after(self, distance: int, round: int) -> int:
        """Until `travelled` passes this, every price is within that distance of where it is now."""
        # A price that has moved in this round could go back through its start unnoticed.
        return self.travelled() + distance - (2 * self._furthest if round == self._round else 0)


class LastPrice:
    """A last price, with just the terms that are needed to judge the next one.

    For a series that nobody holds, one is made from its row for a moment: see `price_table`.
    """

    def __init__(self, symbol: Symbol, terms: Expiry, row: Row) -> None:
        self.symbol: Final = symbol.text
        self.kind: Final = symbol.kind
        self.is_option: Final = terms.is_option
        self.strike: Final = symbol.strike
        self.known = terms.known
        self.max_age_us = terms.max_age_us
        self.adjustment = terms.adjustment
        # Whose mark is the reference price. A stock, index or future is its own.
        self.reference: Instrument = terms.reference or cast("Instrument", self)

        self.bid, self.ask, self.mark, self.marked_at = row[0], row[1], row[2], row[3]
        self.heard_at = row[4]  # of the latest price event, even if that set no mark
        self.marked_reference = row[5]  # the reference price when the mark came
        self.wide = row[6]  # whether the latest quote was too wide to set the mark
        self.heard_reference = row[7]  # the reference price when the latest event came

    def underlying_at(self, reference: int) -> int:
        """The price that its strike is compared with, when the reference has that price.

        They differ only for an adjusted option. One that delivers 20 shares at 12 has 2.40.
        """
        return reference if self.adjustment is None else self.adjustment.price(reference)

    def row(self) -> Row:
        at, marked, heard = self.marked_at, self.marked_reference, self.heard_reference
        return self.bid, self.ask, self.mark, at, self.heard_at, marked, self.wide, heard


class Instrument(LastPrice):
    """Made for every stock, index and future, but for a series only once it is held or ordered."""

    def __init__(self, symbol: Symbol, terms: Expiry, row: Row) -> None:
        super().__init__(symbol, terms, row)
        self.root: Final = symbol.root
        self.expiry: Final = symbol.expiry
        self.terms: Final = terms
        self.holders = 0  # the accounts that hold it or have orders working in it
        # A good-till-cancelled order refers to it even once that leg has filled and been closed.
        self.pinned = False
        self.version = 0  # the market's, when its price last changed
        self.round = -1  # of the market, when its price last changed
        self.round_mark = NO_PRICE  # its mark when that round began
        self.recovered = False  # its mark is from before a restart
        self.given_values: dict[str, GivenValues] | None = None  # OCC's, by method

        # Of a stock, index or future.
        self.first_mark = NO_PRICE  # stands in for it beside option prices that came before it
        self.first_marked_at = NO_TIME
        self.steps: list[tuple[int, int]] | None = None  # its latest moves, each time and price
        self.long_unpriced = False  # it has had no price for days

        # The ceilings allow for any price in this band, which moves only when the price leaves it.
        self.band_low = 0
        self.band_high = 0
        self.take_terms()

    def take_terms(self) -> None:
        """Copy from its expiry the terms that every order reads, and drop what rested on them."""
        terms = self.terms
        product = self.product = terms.product  # a plain equity's, if it is not `known`
        self.known, self.max_age_us = terms.known, terms.max_age_us
        self.chain, self.reference = terms.chain, terms.reference or self
        self.settles, self.last_day = terms.settles, terms.last_day
        self.multiplier = product.future_multiplier if self.kind == FUTURE else 1
        self.adjustment = terms.adjustment
        self.shares = self.multiplier  # what a contract counts toward limits, which is never 0
        self.expiry_order, self.strike_is_listed = 0, True
        if self.is_option:
            self.multiplier, self.shares = product.multiplier, max(1, product.deliverable.shares)
            # Of two that settle on one day, the one that does so in the morning comes first.
            self.expiry_order = 2 * terms.settles.toordinal() + (0 if product.am_settled else 1)
            step = product.strikes.at(self.strike)
            self.strike_is_listed = step == 0 or self.strike % step == 0
        self.cache = InstrumentCache()

    @property
    def expired(self) -> bool:
        """It can no longer be traded."""
        return self.terms.today().expired

    @property
    def expires_today(self) -> bool:
        """It is its last day, and late enough to ask what the account will hold tomorrow."""
        return self.terms.today().expires_today

    @property
    def lapsed(self) -> bool:
        """It is past its last day or settled, so it hedges nothing."""
        return self.terms.today().lapsed

    @property
    def near_term(self) -> bool:
        """It settles in the month of the nearest monthly expiry."""
        return self.terms.today().near_term

    @property
    def loan_value(self) -> bool:
        """It has long enough to run that a long need not be paid for in full."""
        return self.terms.today().loan_value

    @property
    def scenarios(self) -> dict[str, list[int]] | None:
        """Those of OCC's values that still hold, by method."""
        if self.given_values is None:
            return None
        since = self.terms.day.scenarios_from
        return {
            m: each.gains for m, each in self.given_values.items() if each.came >= since
        } or None

    def intrinsic(self, reference: int) -> int:
        price = self.underlying_at(reference)
        amount = price - self.strike if self.kind == CALL else self.strike - price
        return amount if amount > 0 else 0

    def delivery(self, contracts: int) -> tuple[int, int]:
        """The cash and the shares that exercising brings; negative if it takes them.

        Negative `contracts` are assigned. A call pays its strike for the deliverable, and a put
        gives the deliverable for its strike.
        """
        bought, each = contracts if self.kind == CALL else -contracts, self.product.deliverable
        return bought * (each.cash - self.multiplier * self.strike), bought * each.shares

    def is_priced(self) -> bool:
        return self.known and self.reference.mark != NO_PRICE

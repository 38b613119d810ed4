"""What every margin method answers, and how hard it may work for an answer."""

from collections.abc import Mapping
from decimal import Decimal
from typing import ClassVar, Final, NamedTuple

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.alternatives import Working
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import ONE
from margingate.engine.base.reasons import Reason
from margingate.engine.margin.ceilings import NO_FORMULA
from margingate.engine.margin.covers import Basket, split_escrow
from margingate.engine.margin.one_cancels_other import ways_to_choose
from margingate.engine.margin.portfolio import OpenOrder, OpenOrders, Portfolio, fill_points
from margingate.engine.margin.valuation import Valuation
from margingate.engine.messages.encode import Fields
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Leg
from margingate.engine.optimizer.solver import Least, least
from margingate.engine.optimizer.warm_start import WarmStart
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market
from margingate.engine.reference.terms import Terms

# The tiers at which a requirement can be asked for. The true one lies between the first two.
UPPER_BOUND: Final = 0  # a lawful grouping, found without the solver
LOWER_BOUND: Final = 1  # no grouping costs less
EXACT: Final = 2

# What to do when an `EXACT` figure needs the solver.
ASK: Final = 0  # raise `NeedsSolver`, so that the question can be put again off the event loop
SOLVE: Final = 1
FORGO: Final = 2  # make do with the upper bound

_ONE_REQUIREMENT: Final = Schedule(-1)  # for a method whose initial and maintenance are the same


class NeedsSolver(Exception):
    pass


class Figures:
    """An account's equity, requirement and excess, in millionths.

    They are rounded to the cent against the account. Unless `exact`, they are only a bound.
    """

    def __init__(self, equity: int, requirement: int, exact: bool, unpermitted: int = 0) -> None:
        self.equity: Final = equity
        self.requirement: Final = requirement
        self.excess: Final = equity - requirement
        self.exact: Final = exact
        self.unpermitted: Final = unpermitted  # shares short that a cash account may not be


class Floor:
    """An account's equity, and the least that its excess can be whichever working orders fill."""

    def __init__(self, equity: int, excess: int, stands_until: int) -> None:
        self.equity: Final = equity
        self.excess: Final = excess
        self.stands_until: Final = stands_until  # when time alone could next change them


class Line(NamedTuple):
    """One entry of a statement's `groups`."""

    strategy: str
    legs: Mapping[str, int | Decimal]
    requirement: int
    rule: str
    arithmetic: str


class Holds:
    """What each working order holds, by its id. The sum bounds the loss of any mix of fills."""

    def __init__(self) -> None:
        self.amounts: Final[dict[str, int]] = {}
        self.reserved = 0
        self.unpermitted = 0  # as in `Figures`, and beyond what stands now
        # The worst loss of any mix that the last order makes worse. Its hold can be zero only
        # because another order could do more harm, and that one need not fill.
        self.loss_with_last = 0

    def add(self, id: str, amount: int) -> None:
        self.amounts[id] = self.amounts.get(id, 0) + amount
        self.reserved += amount


class Method:
    """A way to margin an account. `margin.methods` declares each, and rules ask only this.

    The class says what the method is. An instance is one account valued under it at one moment, and
    once built it shares nothing that changes with the state, so it may be used in another thread.
    """

    name: ClassVar[str] = ""
    initial: ClassVar[Schedule] = _ONE_REQUIREMENT
    maintenance: ClassVar[Schedule] = _ONE_REQUIREMENT
    carries_futures: ClassVar[bool] = True
    # Whether the requirement is a sum over groups of legs. Its bounds are then close to each other,
    # and a working order can lower its hold by claiming a hedge.
    is_grouped: ClassVar[bool] = False
    bars_uncovered_in_deficit: ClassVar[bool] = False
    # Whether equity can exceed net value, by as much as the short options are worth.
    equity_may_omit_shorts: ClassVar[bool] = False
    pays_in_full: ClassVar[bool] = False  # whether the account may not borrow

    def __init__(
        self, market: Market, account: Account, now: int, exercised: Instrument | None = None
    ) -> None:
        valuation = Valuation(market, account, self.carries_futures, exercised)
        self.valuation: Final = valuation
        # What orders are judged on. For a day trader it is maintenance (FINRA Rule 4210(f)(8)(B)).
        self.schedule = self.maintenance if account.profile.day_trading else self.initial
        self.escrow: Final[dict[str, int]] = {}  # contracts by symbol, if the method allows any
        left = [part for order in account.working.values() for part in valuation.remainder(order)]
        self.working: Final = Working([self._surcharged(order) for order in left])
        self.effort = ASK
        self.least: Least = least
        self.rationed = False  # whether a figure fell back on its bound for want of the solver
        self.solved: Final[dict[tuple[str, int], WarmStart]] = {}  # for the account to keep

    @staticmethod
    def ceiling_formula(terms: Terms) -> int:
        """Which of the formulas in `margin.ceilings` never comes out below its requirement."""
        return NO_FORMULA

    @classmethod
    def floor(cls, market: Market, account: Account, order: WorkingOrder | None) -> Floor | None:
        """From what the method keeps of the account between events, with that order working too.

        None if it keeps nothing, or if the account holds what only a valuation can judge.
        """
        return None

    def requirement_name(self) -> str:
        """What a rejection calls the requirement."""
        raise NotImplementedError

    def cannot_margin(self, order: WorkingOrder) -> Reason | None:
        """Why the method has no figures for what the order opens. Call `open_order` first."""
        return None

    def long_stock_rate(self, stock: Instrument, schedule: Schedule) -> int:
        """For buying power. Only on the state's own thread."""
        return self.valuation.rates(stock.product).haircut

    def margin_change(self, leg: Leg, price: int) -> int:
        """How much more margin a share or a future needs at that price than at its mark.

        It is in fine units.
        """
        return 0

    def is_subadditive(self) -> bool:
        """Whether two parts of this account together never need more than each would alone.

        It lets the search for a cure prove the least without trying every choice.
        """
        return False

    def statement_fields(self) -> Fields:
        """What only this method's statements have."""
        return {}

    def open_order(self, order: WorkingOrder) -> OpenOrder:
        """Values the order that is being judged. Only on the state's own thread."""
        return self._surcharged(self.valuation.open_order(order))

    def _surcharged(self, order: OpenOrder) -> OpenOrder:
        """Sets the `surcharge` of each leg whose price is better than its mark: see `OpenLeg`."""
        for part in order.legs if order.fractions is None else order.legs + order.fractions:
            if gap := abs(part.leg.mark - part.valued) * ONE * part.leg.shares:
                part.surcharge = gap + self.margin_change(part.leg, part.valued)
        return order

    def folded(self, portfolio: Portfolio, leaving: list[Basket] | None = None) -> Portfolio:
        """The portfolio with each qualified basket as one leg in its index's book.

        The baskets in `leaving` stay as separate stocks.
        """
        for basket in self.valuation.baskets:
            if basket not in (leaving or ()) and basket.qualifies(portfolio):
                portfolio = basket.fold(portfolio)
        return portfolio

    def breakable(self, working: OpenOrders) -> list[Basket]:
        """The baskets that some mix of these orders could change. Holds count them as no cover."""
        valuation = self.valuation
        return [b for b in valuation.baskets if b.could_change(valuation.portfolio, working.orders)]

    def outside_escrow(self) -> Portfolio:
        """The account's positions, folded, less the shorts that escrow agreements cover."""
        books = self.folded(self.valuation.portfolio).books
        return Portfolio(0, {name: split_escrow(books[name], self.escrow)[0] for name in books})

    def standing(self, tier: int) -> Figures:
        """The account as it is, on the requirement that its orders are judged on."""
        return self.figures(self.valuation.portfolio, self.schedule, tier)

    def figures(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> Figures:
        """The portfolio's figures at a tier: `UPPER_BOUND`, `LOWER_BOUND` or `EXACT`.

        The bounds are on the requirement, so `UPPER_BOUND` gives the lowest excess.
        """
        raise NotImplementedError

    def tighten(self, portfolio: Portfolio, schedule: Schedule) -> bool:
        """Work a little more on both bounds, if there is any more to do without the solver."""
        return False

    def is_below(self, portfolio: Portfolio, schedule: Schedule, excess: int) -> bool:
        """Whether the bounds prove that the portfolio's excess is below `excess`.

        False means only that it is not proven. The bounds are tightened no further than is needed.
        """
        while self.figures(portfolio, schedule, UPPER_BOUND).excess < excess:
            if self.figures(portfolio, schedule, LOWER_BOUND).excess < excess:
                return True
            if not self.tighten(portfolio, schedule):
                break
        return False

    def holds(self, working: OpenOrders, tier: int) -> Holds:
        """What each working order holds, measured from `standing` at that tier."""
        raise NotImplementedError

    def worst_holds(self, working: OpenOrders, tier: int) -> Holds:
        """As `holds`, but one-cancels-other orders in different underlyings hold only the worst."""
        if not working.has_one_cancels_other():
            return self.holds(working, tier)
        worst = Holds()
        for way in ways_to_choose(working):
            holds = self.holds(way, tier)
            worst.unpermitted = max(worst.unpermitted, holds.unpermitted)
            if way.orders[-1] is working.orders[-1]:
                worst.loss_with_last = max(worst.loss_with_last, holds.loss_with_last)
            if holds.reserved >= worst.reserved:
                worst.amounts.clear()
                worst.amounts.update(holds.amounts)
                worst.reserved = holds.reserved
        return worst

    def lines(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> list[Line]:
        raise NotImplementedError

    def lines_with(self, symbols: set[str], portfolio: Portfolio, tier: int) -> list[Line]:
        """For a rejection: only the lines that hold one of the symbols."""
        return [x for x in self.lines(portfolio, self.schedule, tier) if symbols & x.legs.keys()]

    def working_holds(self) -> Holds:
        """The holds that a statement shows. A lone order holds exactly its worst loss of excess."""
        if len(self.working.orders) != 1:
            return self.worst_holds(self.working, EXACT)
        order, holds = self.working.orders[0], Holds()
        worst = standing = self.standing(EXACT).excess
        for units in self.fill_points(order):
            after = self.valuation.portfolio.after(order, units)
            if self.figures(after, self.schedule, UPPER_BOUND).excess < worst:
                worst = min(worst, self.figures(after, self.schedule, EXACT).excess)
        holds.add(order.id, standing - worst)
        return holds

    def may_solve(self) -> bool:
        """Whether the solver may be used now. Raises `NeedsSolver` if the `effort` is `ASK`."""
        if self.effort == ASK:
            raise NeedsSolver
        self.rationed = self.rationed or self.effort == FORGO
        return self.effort == SOLVE

    def fill_points(self, order: OpenOrder) -> list[int]:
        """The numbers of units at which a part fill can do its worst."""
        portfolio = self.valuation.portfolio
        points = fill_points(portfolio, order)
        for basket in self.valuation.baskets:
            points += [n for n in basket.turning_point(portfolio, order) if n not in points]
        return points

    def most_excess(self, portfolio: Portfolio, schedule: Schedule) -> int:
        """The true excess, or without the solver a figure that is no less."""
        figures = self.figures(portfolio, schedule, EXACT)
        if self.rationed and not figures.exact:
            return self.figures(portfolio, schedule, LOWER_BOUND).excess
        return figures.excess

    def shortfall(self, portfolio: Portfolio, schedule: Schedule) -> Figures | None:
        """Figures that show a negative excess, if it is negative."""
        if self.is_below(portfolio, schedule, 0):
            return self.figures(portfolio, schedule, LOWER_BOUND)
        figures = self.figures(portfolio, schedule, UPPER_BOUND)
        if figures.excess < 0 and not figures.exact:
            figures = self.figures(portfolio, schedule, EXACT)
        return figures if figures.excess < 0 else None

"""Strategy-based margin (Cboe Rule 12.3), and cash accounts."""

from typing import ClassVar, Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.fractions import quantities
from margingate.engine.base.money import cents_down, cents_up
from margingate.engine.base.symbols import STOCK
from margingate.engine.margin.covers import Basket, split_escrow
from margingate.engine.margin.method import (
    EXACT,
    LOWER_BOUND,
    UPPER_BOUND,
    Figures,
    Holds,
    Line,
    Method,
)
from margingate.engine.margin.portfolio import (
    OpenOrder,
    OpenOrders,
    Portfolio,
    equity_value,
)
from margingate.engine.margin.strategy.formulas.schedules import INITIAL, MAINTENANCE
from margingate.engine.margin.strategy.formulas.stock import long_stock_rate
from margingate.engine.margin.strategy.formulas.strategy import arithmetic, rule
from margingate.engine.margin.strategy.holds.book import claims_of, close_pairing, pairing_for
from margingate.engine.margin.strategy.holds.claims import Claims
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.margin.strategy.surcharges import margin_change
from margingate.engine.messages.encode import Fields, number
from margingate.engine.optimizer.bounds import Bounds
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Group, Grouping, Leg
from margingate.engine.optimizer.plan import Planned
from margingate.engine.optimizer.quick import quick
from margingate.engine.optimizer.warm_start import WarmStart
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market

ESCROW: Final = "escrow"

# Added to a schedule's number, to store the warm start of a book as today's expiry would leave it.
_DELIVERED: Final = 10


def line(group: Group, schedule: Schedule) -> Line:
    legs = quantities(group.legs, group.count)
    if group.strategy == ESCROW:
        return Line(ESCROW, legs, 0, "Cboe Rule 12.3(d)(2)", "under an escrow agreement = $0.00")
    requirement = cents_up(group.requirement * group.count)
    return Line(group.strategy, legs, requirement, rule(group), arithmetic(group, schedule))


def requirement_name(schedule: Schedule) -> str:
    if schedule.forbids_some:
        return "payment in full"
    return "maintenance margin" if schedule is MAINTENANCE else "initial margin"


def _signature(legs: list[Leg], schedule: Schedule) -> str:
    """A cache key for grouping those legs. It is good only within one valuation."""
    parts = [f"{leg.key} {leg.qty} {leg.mark}" for leg in legs]
    parts.sort()
    return f"{schedule.number} {' '.join(parts)}"


def _paid_in_full(legs: list[Leg]) -> int:
    """What no grouping can save: the premium of longs that have no loan value and form no box."""
    longs = [leg for leg in legs if leg.qty > 0 and leg.kind != STOCK]
    return equity_value([leg for leg in longs if not (leg.loan_value or leg.european)])


class _BookBounds:
    """The best grouping and the lower bound found so far for one underlying's legs."""

    def __init__(
        self, legs: list[Leg], schedule: Schedule, warm_start: WarmStart | None, found: Grouping
    ) -> None:
        self.legs: Final = legs
        self.schedule: Final = schedule
        self.warm_start = warm_start
        self.grouping = found
        self.is_least = self.grouping.exact
        self._bounds: Bounds | None = None
        self._close: Pairing | None = None

    def pairing(self, schedule: Schedule) -> Pairing:
        """For holds, which are on the orders' schedule even if the legs were costed on another."""
        if self._close is None:
            self._close = close_pairing(self.legs, schedule)
        return pairing_for(self.legs, schedule, self._close, self.grouping)

    def bounds(self) -> Bounds:
        if self._bounds is None:
            self._bounds = Bounds(self.legs, self.schedule, self.warm_start, self.grouping)
        return self._bounds

    def lowest(self) -> int:
        """Once the solver has had its turn. Its duals give a closer bound than the first ones."""
        if self.grouping.exact:
            return self.grouping.requirement
        lowest = Bounds(self.legs, self.schedule, self.warm_start).lowest
        return min(max(lowest, _paid_in_full(self.legs)), self.grouping.requirement)

    def tighten(self) -> bool:
        if self.is_least or self.bounds().lowest == self.grouping.requirement:
            return False
        plan = self.bounds().tighten()
        if plan is not None and plan.requirement() < self.grouping.requirement:
            self.grouping = Planned(plan, False)
        return plan is not None


class StrategyMethod(Method):
    """The least requirement over the lawful ways to group each underlying's legs."""

    carries_futures: ClassVar[bool] = False
    is_grouped: ClassVar[bool] = True
    equity_may_omit_shorts: ClassVar[bool] = True

    def __init__(
        self, market: Market, account: Account, now: int, exercised: Instrument | None = None
    ) -> None:
        super().__init__(market, account, now, exercised)
        self.escrow.update(account.escrow)
        self._warm_starts: Final = {b.chain.underlying: b.warm_starts or {} for b in account.books}
        self._by_signature: Final[dict[str, _BookBounds]] = {}
        self._by_identity: Final[dict[tuple[int, int], tuple[list[Leg], _BookBounds]]] = {}
        # Kept while the groupings that they rest on stand.
        self._holds: Final[dict[tuple[OpenOrder, ...], Holds]] = {}

    def requirement_name(self) -> str:
        return requirement_name(self.schedule)

    def statement_fields(self) -> Fields:
        """A proven lower bound on each requirement that is not proven to be the least."""
        fields: Fields = {}
        books = self.folded(self.valuation.portfolio).books
        for name, schedule in (("initial", self.initial), ("maintenance", self.maintenance)):
            known = [self._at_tier(each, books[each], schedule, EXACT, False) for each in books]
            if not all(each.grouping.exact for each in known):
                fields[f"{name}_at_least"] = number(sum([cents_up(x.lowest()) for x in known]))
        return fields

    def long_stock_rate(self, stock: Instrument, schedule: Schedule) -> int:
        return long_stock_rate(self.valuation.leg(stock, 1, 0), schedule)

    def is_subadditive(self) -> bool:
        """Two groupings side by side are a grouping.

        That fails where cover is declared, or where a short must be covered whatever it costs.
        """
        legs = [leg for book in self.valuation.portfolio.books.values() for leg in book]
        must_cover = self.schedule.forbids_some and any(leg.qty < 0 for leg in legs)
        return not (must_cover or self.escrow or self.valuation.baskets)

    def margin_change(self, leg: Leg, price: int) -> int:
        return margin_change(leg, price, self.schedule)

    def _hint(self, underlying: str, schedule: int) -> WarmStart | None:
        warm_start = self._warm_starts.get(underlying, {})
        return self.solved.get((underlying, schedule)) or warm_start.get(schedule)

    def _known(
        self, underlying: str, legs: list[Leg], schedule: Schedule, delivered: bool = False
    ) -> _BookBounds:
        """The bounds found so far for those legs, which start from the nearest warm start.

        They are cached by the list's identity, which is quick to look up, and then by its contents.
        """
        seen = self._by_identity.get((id(legs), schedule.number))
        if seen is not None:
            return seen[1]
        bare = split_escrow(legs, self.escrow)[0]
        costed = schedule
        if schedule is MAINTENANCE and not any(leg.kind == STOCK for leg in bare):
            costed = INITIAL  # the two differ only in stock
        key = _signature(bare, costed)
        known = self._by_signature.get(key)
        if known is None:
            hint = self._hint(underlying, _DELIVERED + costed.number) if delivered else None
            hint = hint or self._hint(underlying, costed.number)
            hint = hint or self._warm_starts.get(underlying, {}).get(INITIAL.number)
            found = quick(bare, costed, hint)
            known = self._by_signature[key] = _BookBounds(bare, costed, hint, found)
        self._by_identity[id(legs), schedule.number] = (legs, known)
        return known

    def _solve(self, known: _BookBounds) -> bool:
        if known.is_least or not self.may_solve():
            return False
        known.grouping, known.warm_start = self.least(known.legs, known.schedule)
        known.is_least = True
        self._holds.clear()
        return True

    def _at_tier(
        self, underlying: str, legs: list[Leg], schedule: Schedule, tier: int, delivered: bool
    ) -> _BookBounds:
        """As `_known`, but solved if the tier is `EXACT`.

        The solution is kept as a warm start only if the legs are the account's own book, as it
        stands or as today's expiry would leave it (`delivered`).
        """
        known = self._known(underlying, legs, schedule, delivered)
        if tier == EXACT and self._solve(known) and known.warm_start is not None:
            if legs is self.valuation.portfolio.books.get(underlying):
                self.solved[underlying, known.schedule.number] = known.warm_start
            elif delivered:
                self.solved[underlying, _DELIVERED + known.schedule.number] = known.warm_start
        return known

    def grouping(self, underlying: str, legs: list[Leg], schedule: Schedule, tier: int) -> Grouping:
        """Of the legs that no escrow covers."""
        return self._at_tier(underlying, legs, schedule, tier, False).grouping

    def figures(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> Figures:
        delivered, portfolio = portfolio.delivered, self.folded(portfolio)
        equity, requirement, unpermitted, exact = portfolio.cash, 0, 0, True
        for underlying, legs in portfolio.books.items():
            equity += equity_value(legs)
            known = self._at_tier(underlying, legs, schedule, tier, delivered)
            grouping = known.grouping
            if tier == LOWER_BOUND and not known.is_least:
                requirement += cents_up(known.bounds().lowest)
                exact = exact and known.bounds().lowest == known.grouping.requirement
            else:
                requirement += cents_up(grouping.requirement)
                unpermitted += grouping.unpermitted
                exact = exact and grouping.exact
        return Figures(cents_down(equity), requirement, exact, unpermitted)

    def tighten(self, portfolio: Portfolio, schedule: Schedule) -> bool:
        tightened = False
        for underlying, legs in self.folded(portfolio).books.items():
            known = self._known(underlying, legs, schedule, portfolio.delivered)
            tightened = known.tighten() or tightened
        self._holds.clear()
        return tightened

    def _all_groups(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> list[Group]:
        books = self.folded(portfolio).books
        groups: list[Group] = []
        for name in sorted(books):
            groups += self.grouping(name, books[name], schedule, tier).groups
            covered = split_escrow(books[name], self.escrow)[1]
            groups += [Group(ESCROW, [leg.sized(-1)], -leg.qty, 0) for leg in covered]
        return groups

    def lines(self, portfolio: Portfolio, schedule: Schedule, tier: int) -> list[Line]:
        return [line(group, schedule) for group in self._all_groups(portfolio, schedule, tier)]

    def lines_with(self, symbols: set[str], portfolio: Portfolio, tier: int) -> list[Line]:
        """Wording every group of a large account would slow its rejections."""
        groups = self._all_groups(portfolio, self.schedule, tier)
        return [line(g, self.schedule) for g in groups if any(x.symbol in symbols for x in g.legs)]

    def holds(self, working: OpenOrders, tier: int) -> Holds:
        if tier != UPPER_BOUND:
            return self._reserve(working, tier)
        key = tuple(working.orders)
        if key not in self._holds:
            self._holds[key] = self._reserve(working, tier)
        return self._holds[key]

    def _reserve(self, working: OpenOrders, tier: int) -> Holds:
        orders, holds, breakable = working.orders, Holds(), self.breakable(working)
        portfolio = self._without(breakable, orders, tier, holds)
        ranks: dict[str, list[int]] = {}
        for rank, order in enumerate(orders):
            for underlying in order.underlyings():
                ranks.setdefault(underlying, []).append(rank)
        with_last: list[Claims] = []
        for underlying, own in ranks.items():
            legs = portfolio.legs(underlying)
            known = self._at_tier(underlying, legs, self.schedule, tier, False)
            parts = [orders[rank].within(underlying) for rank in own]
            claims = claims_of(known.pairing(self.schedule), legs, self.escrow, parts, own, holds)
            if own[-1] == len(orders) - 1:
                with_last.append(claims)
        for claims in with_last:
            loss = claims.loss_with(len(orders) - 1, holds.reserved)
            holds.loss_with_last = max(holds.loss_with_last, loss)
        if any(basket.bears_on(orders[-1]) for basket in breakable):
            holds.loss_with_last = holds.reserved
        return holds

    def _without(
        self, breakable: list[Basket], orders: list[OpenOrder], tier: int, holds: Holds
    ) -> Portfolio:
        """The portfolio without the baskets that the orders could break.

        Such a basket is no cover, and the first order that could break it holds the cost of that.
        """
        held = self.valuation.portfolio
        portfolio = self.folded(held, breakable)
        if breakable:
            bare, standing = 0, self.standing(tier)
            for underlying, legs in portfolio.books.items():
                grouping = self.grouping(underlying, legs, self.schedule, tier)
                bare += cents_up(grouping.requirement)
                holds.unpermitted += grouping.unpermitted
            # Any order that sells from it could uncover the short, so each counts it.
            takers = [t for t in orders if any(basket.is_sold_by(t) for basket in breakable)]
            holds.unpermitted = max(0, holds.unpermitted - standing.unpermitted) * len(takers)
            movers = [order for order in orders if breakable[0].could_change(held, [order])]
            holds.add((movers or orders[-1:])[0].id, max(0, bare - standing.requirement))
        return portfolio

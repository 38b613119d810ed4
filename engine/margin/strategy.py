"""Strategy-based margin (Cboe Rule 12.3), and cash accounts."""

from typing import Final

from margingate.engine.grouping import explain
from margingate.engine.grouping.bounds import Bounds
from margingate.engine.grouping.kept import Kept
from margingate.engine.grouping.legs import INITIAL, MAINTENANCE, Group, Grouping, Leg
from margingate.engine.grouping.plan import Planned
from margingate.engine.grouping.quick import quick
from margingate.engine.margin.claim import ESCROW, Scales
from margingate.engine.margin.claims import Claims
from margingate.engine.margin.covers import Basket, split_escrow, with_baskets
from margingate.engine.margin.ledger import Ledger, Trade, equity_value
from margingate.engine.margin.method import (
    IN_HAND,
    LOWEST,
    SOLVE,
    SOLVED,
    Figures,
    Holds,
    Line,
    Method,
    chains,
)
from margingate.engine.margin.sheet import Sheet
from margingate.engine.money import cents_down, cents_up
from margingate.engine.symbols import STOCK

# Added to a schedule, to keep the grouping of a delivered book beside that of the book itself.
_DELIVERED: Final = 10


def line(group: Group, schedule: int) -> Line:
    legs: dict[str, int] = {}
    for leg in group.legs:
        legs[leg.symbol] = legs.get(leg.symbol, 0) + leg.qty * group.count
    if group.strategy == ESCROW:
        return Line(ESCROW, legs, 0, "Cboe Rule 12.3(d)(2)", "under an escrow agreement = $0.00")
    requirement = cents_up(group.requirement * group.count)
    rule, arithmetic = explain.rule(group), explain.arithmetic(group, schedule)
    return Line(group.strategy, legs, requirement, rule, arithmetic)


def _signature(legs: list[Leg], schedule: int) -> str:
    """On one sheet, legs that agree in this agree in all."""
    parts = [f"{leg.key} {leg.qty} {leg.mark}" for leg in legs]
    parts.sort()
    return f"{schedule} {' '.join(parts)}"


class _Worked:
    """What is known so far of one set of legs."""

    def __init__(self, legs: list[Leg], schedule: int, kept: Kept | None, found: Grouping) -> None:
        self.legs: Final = legs
        self.schedule: Final = schedule
        self.kept = kept
        self.grouping = found
        self.settled = self.grouping.exact
        self._bounds: Bounds | None = None

    def bounds(self) -> Bounds:
        if self._bounds is None:
            self._bounds = Bounds(self.legs, self.schedule, self.kept, self.grouping)
        return self._bounds

    def tighten(self) -> bool:
        if self.settled or self.bounds().lowest == self.grouping.requirement:
            return False
        plan = self.bounds().tighten()
        if plan is not None and plan.requirement() < self.grouping.requirement:
            self.grouping = Planned(plan, False)
        return plan is not None


class StrategyMethod(Method):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet)
        self._worked: Final[dict[str, _Worked]] = {}
        self._by_identity: Final[dict[tuple[int, int], tuple[list[Leg], _Worked]]] = {}
        self._found: Final[dict[tuple[str, Kept | None], Grouping]] = {}
        # Kept while the groupings that they rest on stand.
        self._holds: Final[dict[tuple[bool, tuple[Trade, ...]], Holds]] = {}

    def _quick(self, key: str, legs: list[Leg], schedule: int, hint: Kept | None) -> Grouping:
        """Holds are weighed many ways, which come back to the same legs."""
        found = self._found.get((key, hint))
        if found is None:
            found = self._found[key, hint] = quick(legs, schedule, hint)
        return found

    def _hint(self, underlying: str, schedule: int) -> Kept | None:
        kept = self.sheet.kept.get(underlying, {})
        return self.solved.get((underlying, schedule)) or kept.get(schedule)

    def _work(
        self, underlying: str, legs: list[Leg], schedule: int, delivered: bool = False
    ) -> _Worked:
        seen = self._by_identity.get((id(legs), schedule))
        if seen is not None:
            return seen[1]
        bare = split_escrow(legs, self.sheet.escrow)[0]
        costed = schedule
        if schedule == MAINTENANCE and not any(leg.kind == STOCK for leg in bare):
            costed = INITIAL  # the two differ only in stock
        key = _signature(bare, costed)
        worked = self._worked.get(key)
        if worked is None:
            hint = self._hint(underlying, _DELIVERED + costed) if delivered else None
            hint = hint or self._hint(underlying, costed)
            hint = hint or self.sheet.kept.get(underlying, {}).get(INITIAL)
            found = self._quick(key, bare, costed, hint)
            worked = self._worked[key] = _Worked(bare, costed, hint, found)
        self._by_identity[id(legs), schedule] = (legs, worked)
        return worked

    def _solve(self, worked: _Worked) -> bool:
        if worked.settled or not self.may_solve():
            return False
        worked.grouping, worked.kept = self.least(worked.legs, worked.schedule)
        worked.settled = True
        self._holds.clear()
        return True

    def _at_tier(
        self, underlying: str, legs: list[Leg], schedule: int, tier: int, delivered: bool = False
    ) -> _Worked:
        worked = self._work(underlying, legs, schedule, delivered)
        if tier == SOLVED and self._solve(worked) and worked.kept is not None:
            if legs is self.sheet.ledger.books.get(underlying):
                self.solved[underlying, worked.schedule] = worked.kept
            elif delivered:
                self.solved[underlying, _DELIVERED + worked.schedule] = worked.kept
        return worked

    def grouping(self, underlying: str, legs: list[Leg], schedule: int, tier: int) -> Grouping:
        """Of the legs that no escrow covers."""
        return self._at_tier(underlying, legs, schedule, tier).grouping

    def figures(self, ledger: Ledger, schedule: int, tier: int) -> Figures:
        delivered, ledger = ledger.delivered, with_baskets(ledger, self.sheet.baskets)
        equity, requirement, unpermitted, exact = ledger.cash, 0, 0, True
        for underlying, legs in ledger.books.items():
            equity += equity_value(legs)
            worked = self._at_tier(underlying, legs, schedule, tier, delivered)
            grouping = worked.grouping
            if tier == LOWEST and not worked.settled:
                requirement += cents_up(worked.bounds().lowest)
                exact = exact and worked.bounds().lowest == worked.grouping.requirement
            else:
                requirement += cents_up(grouping.requirement)
                unpermitted += grouping.unpermitted
                exact = exact and grouping.exact
        return Figures(cents_down(equity), requirement, exact, unpermitted)

    def tighten(self, ledger: Ledger, schedule: int) -> bool:
        tightened = False
        for underlying, legs in with_baskets(ledger, self.sheet.baskets).books.items():
            worked = self._work(underlying, legs, schedule, ledger.delivered)
            tightened = worked.tighten() or tightened
        self._holds.clear()
        return tightened

    def _groups(self, underlying: str, legs: list[Leg], schedule: int, tier: int) -> list[Group]:
        covered = split_escrow(legs, self.sheet.escrow)[1]
        escrowed = [Group(ESCROW, [leg.sized(-1)], -leg.qty, 0) for leg in covered]
        return self.grouping(underlying, legs, schedule, tier).groups + escrowed

    def _all_groups(self, ledger: Ledger, schedule: int, tier: int) -> list[Group]:
        books = with_baskets(ledger, self.sheet.baskets).books
        return [
            group
            for underlying in sorted(books)
            for group in self._groups(underlying, books[underlying], schedule, tier)
        ]

    def lines(self, ledger: Ledger, schedule: int, tier: int) -> list[Line]:
        return [line(group, schedule) for group in self._all_groups(ledger, schedule, tier)]

    def lines_with(self, symbols: set[str], ledger: Ledger, schedule: int, tier: int) -> list[Line]:
        return [
            line(group, schedule)
            for group in self._all_groups(ledger, schedule, tier)
            if any(leg.symbol in symbols for leg in group.legs)
        ]

    def holds(self, trades: list[Trade], tier: int, hedged: bool) -> Holds:
        if tier != IN_HAND:
            return self._reserve(trades, tier, hedged)
        key = (hedged, tuple(trades))
        if key not in self._holds:
            self._holds[key] = self._reserve(trades, tier, hedged)
        return self._holds[key]

    def _reserve(self, trades: list[Trade], tier: int, hedged: bool) -> Holds:
        sheet, holds = self.sheet, Holds()
        shaken = [basket for basket in sheet.baskets if basket.is_touched(sheet.ledger, trades)]
        ledger = self._without(shaken, trades, tier, holds)
        for underlying in sorted({name for trade in trades for name in trade.underlyings()}):
            legs = ledger.legs(underlying)
            groups = self._groups(underlying, legs, sheet.schedule, tier)
            scales = _Scales(self, underlying, tier)
            in_book = chains([trade.within(underlying) for trade in trades])
            Claims(scales, legs, groups, sheet.escrow).reserve(in_book, hedged, holds)
        if any(basket.is_sold_by(trades[-1]) for basket in shaken):
            holds.at_stake = holds.reserved
        return holds

    def _without(
        self, shaken: list[Basket], trades: list[Trade], tier: int, holds: Holds
    ) -> Ledger:
        """A basket that the orders could break is no cover, and the first of them pays for that."""
        sheet = self.sheet
        firm = [basket for basket in sheet.baskets if basket not in shaken]
        ledger = with_baskets(sheet.ledger, firm)
        if shaken:
            bare, standing = 0, self.figures(sheet.ledger, sheet.schedule, tier)
            for underlying, legs in ledger.books.items():
                grouping = self.grouping(underlying, legs, sheet.schedule, tier)
                bare += cents_up(grouping.requirement)
                holds.unpermitted += grouping.unpermitted
            # Any order that takes from it could be the one that bares a short, so each answers.
            takers = [t for t in trades if any(basket.is_sold_by(t) for basket in shaken)]
            holds.unpermitted = max(0, holds.unpermitted - standing.unpermitted) * len(takers)
            first = next(
                t for t in trades if shaken[0].is_touched(sheet.ledger, [t]) or t is trades[-1]
            )
            holds.add(first.id, max(0, bare - standing.requirement))
        return ledger

    def claimed(self, underlying: str, legs: list[Leg], tier: int) -> Grouping:
        """Of part of a book. Any lawful grouping makes a safe hold, so the solver is optional."""
        schedule = self.sheet.schedule
        hint = self.solved.get((underlying, schedule))
        if hint is None and len(legs) > 6:
            hint = self.sheet.kept.get(underlying, {}).get(schedule)
        grouping = self._quick(_signature(legs, schedule), legs, schedule, hint)
        if tier == IN_HAND or grouping.exact or self.effort != SOLVE or len(legs) > 12:
            return grouping
        return self.least(legs, schedule)[0]


class _Scales(Scales):
    def __init__(self, method: StrategyMethod, underlying: str, tier: int) -> None:
        super().__init__(underlying, method.sheet.schedule)
        self.method: Final = method
        self.tier: Final = tier

    def group(self, legs: list[Leg]) -> Grouping:
        return self.method.claimed(self.underlying, legs, self.tier)

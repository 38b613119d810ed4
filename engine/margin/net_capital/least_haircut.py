"""An account's least haircut by strategy (17 CFR 240.15c3-1a(b)(2)).

Every strategy is a pair, so each underlying is a transportation problem. Only the stock left over
ties them together. With full haircuts L on the long stock and S on the short, and an offset of a
quarter, it costs the lesser of max(L, ¾L + S) and max(S, ¾S + L). Each of the four sums prices
the stock at fixed rates and bounds its side from below; HiGHS runs only if no such bound is met.

Of groupings with equal haircuts, the one that adds most to net worth is taken.
"""

from typing import Final

from margingate.engine.base.money import ONE
from margingate.engine.base.symbols import STOCK
from margingate.engine.margin.net_capital import haircuts
from margingate.engine.margin.net_capital.haircuts import HAIRCUT
from margingate.engine.optimizer.adjusted import mixes_deliverables
from margingate.engine.optimizer.candidates import Candidate, CandidateBook
from margingate.engine.optimizer.legs import Grouping, Leg
from margingate.engine.optimizer.parts import MOST_LEGS_WHOLE, parts
from margingate.engine.optimizer.plan import Plan
from margingate.engine.optimizer.program import EXACT_NODES, FINE_DOLLAR, INFINITY, Program
from margingate.engine.optimizer.quick import mixed_book
from margingate.engine.optimizer.relaxation import Relaxation

_SAME_DOLLARS: Final = 1e-5


class Haircut:
    """In fine units. `adjustment` is added to net value.

    The groupings charge stock in full, so they add up to `requirement` plus `stock_offset`.
    """

    def __init__(
        self, groupings: list[Grouping], stock_offset: int, adjustment: int, exact: bool
    ) -> None:
        self.groupings: Final = groupings
        self.stock_offset: Final = stock_offset
        self.requirement: Final = sum([each.requirement for each in groupings]) - stock_offset
        self.adjustment: Final = adjustment
        self.exact: Final = exact


class _StockRates:
    """The parts of their full haircuts that long and short stock left over pay, in millionths."""

    def __init__(self, long: int, short: int) -> None:
        self.long: Final = long
        self.short: Final = short

    def of(self, leg: Leg) -> int:
        if leg.kind != STOCK:
            return ONE
        return self.long if leg.qty > 0 else self.short


class _Choice:
    """A plan for each book, and what they come to."""

    def __init__(self, plans: list[Plan], offset: int) -> None:
        self.plans: Final = plans
        self.adjustment = 0
        total = 0
        on_stock = [0, 0]
        for plan in plans:
            book = plan.book
            total += plan.requirement()
            for place, leg in enumerate(book.legs):
                self.adjustment += haircuts.net_worth_adjustment(leg, "") * book.shares[place]
                if leg.kind == STOCK:
                    on_stock[0 if leg.qty > 0 else 1] += book.alone[place] * plan.free[place]
            for candidate in book.candidates:
                if plan.used[candidate.number] != 0:
                    self.adjustment += _added(book, candidate) * plan.used[candidate.number]
        charged = haircuts.stock_left_over(on_stock[0], on_stock[1], offset)
        self.stock_offset: Final = sum(on_stock) - charged
        self.requirement: Final = total - self.stock_offset

    def or_better(self, rival: "_Choice") -> "_Choice":
        if rival.requirement == self.requirement:
            return rival if rival.adjustment > self.adjustment else self
        return rival if rival.requirement < self.requirement else self


def least_haircut(books: list[list[Leg]]) -> Haircut:
    """A book too large to pair whole is paired in parts, which is lawful but not exact."""
    if any(mixes_deliverables(legs) for legs in books):
        return _with_adjusted_options(books)
    cut = [parts(legs, MOST_LEGS_WHOLE) for legs in books]
    account = _Account([CandidateBook(part, HAIRCUT) for book in cut for part in book])
    exact = account.settle() and max([len(book) for book in cut] or [0]) <= 1
    best = account.best
    groupings: list[Grouping] = []
    first = 0
    for book in cut:
        plans = best.plans[first : first + len(book)]
        first += len(book)
        groups = [group for plan in plans for group in plan.grouping(exact).groups]
        groupings.append(Grouping(groups, exact))
    return Haircut(groupings, best.stock_offset, best.adjustment, exact)


def _with_adjusted_options(books: list[list[Leg]]) -> Haircut:
    """Each deliverable is paired as a book of its own, with the stock that saves most there."""
    mixed = [mixed_book(legs, HAIRCUT) for legs in books]
    found = least_haircut([legs for book in mixed for legs in book.books])
    exact, each = found.exact and all(book.is_least for book in mixed), iter(found.groupings)
    groupings = [
        Grouping(book.in_shares(next(each).groups), exact) for book in mixed for _ in book.books
    ]
    return Haircut(groupings, found.stock_offset, found.adjustment, exact)


def _added(book: CandidateBook, candidate: Candidate) -> int:
    """What a share of the candidate adds to net worth, compared with its legs standing alone."""
    added = 0
    for member in candidate.members:
        added += haircuts.net_worth_adjustment(book.legs[member], candidate.strategy)
        added -= haircuts.net_worth_adjustment(book.legs[member], "")
    return added


def _saving(book: CandidateBook, candidate: Candidate, rates: _StockRates) -> int:
    """For a share, in millionths of fine units."""
    saving = -candidate.cost * ONE
    for member in candidate.members:
        saving += book.alone[member] * rates.of(book.legs[member])
    return saving


def _all_alone(book: CandidateBook, rates: _StockRates) -> int:
    """In millionths of fine units."""
    total = 0
    for place, leg in enumerate(book.legs):
        total += book.alone[place] * book.shares[place] * rates.of(leg)
    return total


class _Account:
    """The search for the least haircut over all of an account's books.

    A choice is ranked by one integer: `scale` times its haircut, less its adjustment to net worth.
    `scale` is so large that the adjustment only breaks ties. `sides` holds the stock rates of the
    sums named at the top of this file.
    """

    def __init__(self, books: list[CandidateBook]) -> None:
        self.books: Final = books
        legs = [leg for book in books for leg in book.legs]
        stocks = [leg for leg in legs if leg.kind == STOCK]
        self.offset: Final = min([leg.rates.haircut_stock_offset for leg in stocks] or [0])
        self.scale: Final = 1 + 2 * ONE * sum([abs(x.qty * x.shares * x.mark) for x in legs])
        self.sides = [[_StockRates(ONE, ONE)]]
        if len({leg.qty > 0 for leg in stocks}) == 2:
            self.sides = [
                [_StockRates(ONE, 0), _StockRates(ONE - self.offset, ONE)],
                [_StockRates(0, ONE), _StockRates(ONE, ONE - self.offset)],
            ]
        self.alone: Final = _Choice([Plan(book) for book in books], self.offset)
        self.best = self.alone

    def settle(self) -> bool:
        """Finds the best choice, and says whether it is proven."""
        bounds = [max([self._pair_at(rates) for rates in side]) for side in self.sides]
        exact = True
        for index, side in enumerate(self.sides):
            if bounds[index] < self.best.requirement * ONE * self.scale - self.best.adjustment:
                exact = self._solve(side) and exact
        return exact

    def _pair_at(self, rates: _StockRates) -> int:
        """Tries the best pairing at those rates, and returns the rank that none is below."""
        plans: list[Plan] = []
        bound = -self.alone.adjustment
        for book in self.books:
            savings = [
                _saving(book, candidate, rates) * self.scale + _added(book, candidate)
                for candidate in book.candidates
            ]
            relaxation = Relaxation(book, savings, [0] * len(book.legs))
            bound += _all_alone(book, rates) * self.scale - relaxation.most_saved
            plans.append(relaxation.plan())
        self.best = self.best.or_better(_Choice(plans, self.offset))
        return bound

    def _solve(self, side: list[_StockRates]) -> bool:
        """Runs HiGHS for the least haircut, and again for the best adjustment at that haircut.

        Returns whether the haircut is proven to be the least.
        """
        program = Program()
        alone = [sum([_all_alone(book, rates) for book in self.books]) for rates in side]
        base = self.best.requirement * ONE
        rows = [program.row(-INFINITY, (base - total) / (FINE_DOLLAR * ONE)) for total in alone]
        added: list[float] = []
        for book in self.books:
            self._add_book(program, book, side, rows)
            added.extend([-_added(book, x) * x.step / FINE_DOLLAR for x in book.candidates])
        above_best = program.column(1.0, -INFINITY, INFINITY, False)
        for row in rows:
            program.entry(row, -1.0)
        cheapest = program.solve(EXACT_NODES)
        if cheapest is None:
            return False
        self._try(cheapest.values)
        gained = (self.best.requirement * ONE - base) / (FINE_DOLLAR * ONE)
        if cheapest.bound <= gained + _SAME_DOLLARS:
            program.upper[above_best] = gained + _SAME_DOLLARS
            program.costs = [*added, 0.0]
            richest = program.solve(EXACT_NODES)
            if richest is not None:
                self._try(richest.values)
        return cheapest.proves(gained)

    def _add_book(
        self, program: Program, book: CandidateBook, side: list[_StockRates], rows: list[int]
    ) -> None:
        leg_rows = [program.row(-INFINITY, float(abs(leg.qty))) for leg in book.legs]
        for candidate in book.candidates:
            program.column(0.0, 0.0, INFINITY, True)
            for member in candidate.members:
                program.entry(leg_rows[member], candidate.step / book.legs[member].shares)
            for index, rates in enumerate(side):
                saving = _saving(book, candidate, rates) * candidate.step
                program.entry(rows[index], -saving / (FINE_DOLLAR * ONE))

    def _try(self, values: list[float]) -> None:
        plans = [Plan(book) for book in self.books]
        column = 0
        for plan in plans:
            for candidate in plan.book.candidates:
                wanted = max(0, round(values[column])) * candidate.step
                plan.shift(candidate, plan.room(candidate, wanted))
                column += 1
        self.best = self.best.or_better(_Choice(plans, self.offset))

"""The least requirement over all lawful groupings.

The work is bounded by nodes and never by time, so that the same legs always get the same answer.
"""

from collections.abc import Callable
from math import ceil, floor
from typing import Final

from margingate.engine.base.symbols import STOCK
from margingate.engine.optimizer.adjusted import MixedBook, mixes_deliverables
from margingate.engine.optimizer.candidates import CandidateBook, Schedule
from margingate.engine.optimizer.formulation import Formulation
from margingate.engine.optimizer.legs import Grouping, Leg
from margingate.engine.optimizer.parts import MOST_LEGS_WHOLE, in_parts
from margingate.engine.optimizer.plan import Plan
from margingate.engine.optimizer.program import EXACT_NODES, FINE_DOLLAR, Solution
from margingate.engine.optimizer.quick import best_pairs, mixed_book, quick_plan
from margingate.engine.optimizer.relaxation import worst_strike_weights
from margingate.engine.optimizer.search import improve
from margingate.engine.optimizer.warm_plans import warm_plan, warm_start_of
from margingate.engine.optimizer.warm_start import WarmStart

EXACT_SERIES: Final = 20
_LARGE_BOOK_NODES: Final = 20
_PART_LEGS: Final = 160
_CLOSE_ENOUGH: Final = 0.002  # of the requirement: a large book this near its bound is left so

Least = Callable[[list[Leg], Schedule], tuple[Grouping, WarmStart]]


def least(legs: list[Leg], schedule: Schedule) -> tuple[Grouping, WarmStart]:
    """The least grouping, and a warm start from which later bounds can begin.

    The grouping is always lawful, and is `exact` only if it was proven to be the least. A book of
    more than `EXACT_SERIES` series gets a much shorter search.
    """
    if mixes_deliverables(legs):
        return _least_of_mixed(legs, schedule), WarmStart([], [], {})
    if len(legs) > MOST_LEGS_WHOLE:
        grouping = in_parts(legs, _PART_LEGS, lambda part: least(part, schedule)[0])
        return grouping, WarmStart([], [], {})
    book = CandidateBook(legs, schedule)
    plan, exact = quick_plan(book, None)
    solve = _Solve(plan)
    exact = exact or solve.run()
    if not exact and len({leg.shares for leg in book.legs if leg.kind != STOCK}) > 1:
        # Only with contracts of one size did the search start from the best pairing.
        solve.consider(warm_plan(book, _paired(legs, schedule).warm_start()))
    return solve.plan.grouping(exact), solve.warm_start()


def _least_of_mixed(legs: list[Leg], schedule: Schedule) -> Grouping:
    """In a large book, the ways to divide the stock are compared without the solver."""

    def solved(part: list[Leg]) -> Grouping:
        return least(part, schedule)[0]

    if len(legs) > EXACT_SERIES:
        return mixed_book(legs, schedule).grouping(solved)
    return MixedBook(legs, schedule, solved).grouping(solved)


def paired(legs: list[Leg], schedule: Schedule) -> Grouping:
    """The least that groups of at most two legs can ask. It is not called `exact`."""
    if len(legs) > MOST_LEGS_WHOLE:
        return in_parts(legs, _PART_LEGS, lambda part: paired(part, schedule))
    return _paired(legs, schedule).plan.grouping(False)


def _paired(legs: list[Leg], schedule: Schedule) -> "_Solve":
    book = CandidateBook(legs, schedule, pooled=False)
    pairs = best_pairs(book)
    solve = _Solve(pairs.plan())
    if solve.plan.saved < pairs.most_saved:
        solve.run()
    return solve


class _Solve:
    """Holds the best plan so far, which a failure of HiGHS leaves as it is."""

    def __init__(self, plan: Plan) -> None:
        self.book: Final = plan.book
        self.plan = plan
        self.pool_weights = worst_strike_weights(plan)
        self.duals = [0] * len(plan.free)
        series = len({leg.symbol for leg in self.book.legs if leg.kind != STOCK})
        self.small: Final = series <= EXACT_SERIES or not self.book.pooled
        self.nodes: Final = EXACT_NODES if self.small else _LARGE_BOOK_NODES

    def warm_start(self) -> WarmStart:
        return warm_start_of(self.plan, self.pool_weights, self.duals)

    def consider(self, other: Plan) -> None:
        self.plan = self.plan.or_better(other)

    def run(self) -> bool:
        """Improves the plan with HiGHS, and returns whether it is then proven to be the least.

        It first solves with fractions allowed, and rounds that answer. It searches over whole
        numbers only if the plan still costs more than that bound.
        """
        is_fewest_unpermitted = self._cover_most()
        form = Formulation(self.plan)
        relaxed = form.program.relax()
        if relaxed is None:
            return False
        self.pool_weights = form.pool_weights(relaxed)
        self.duals = form.duals(relaxed)
        if not self._meets(form, relaxed):
            self._round(form, relaxed)
        if self._meets(form, relaxed):
            return is_fewest_unpermitted
        if self.small:
            return self._branch() and is_fewest_unpermitted
        gap = form.objective(self.plan) - relaxed.bound
        if gap > _CLOSE_ENOUGH * (self.plan.requirement() / FINE_DOLLAR):
            self._search_near(form, relaxed)
        return self._meets(form, relaxed) and is_fewest_unpermitted

    def _meets(self, form: Formulation, solution: Solution) -> bool:
        """Whether the best plan so far reaches the solution's bound, so that none is cheaper."""
        return solution.proves(form.objective(self.plan))

    def _round(self, form: Formulation, solution: Solution) -> None:
        rounded = form.plan(solution.values)
        improve(rounded)
        self.consider(rounded)

    def _cover_most(self) -> bool:
        """Leaves a cash account the fewest unpermitted shares, and says whether that is proven."""
        if self.plan.unpermitted() == 0:
            return True
        form = Formulation(self.plan)
        if not any(form.cover):
            return True
        form.program.costs = [float(-shares) for shares in form.cover]
        solved = form.program.solve(self.nodes)
        if solved is None:
            return False
        self.consider(form.plan(solved.values))
        return solved.proves(float(-form.covered(self.plan)))

    def _branch(self) -> bool:
        form = Formulation(self.plan)
        solved = form.program.solve(self.nodes)
        if solved is None:
            return False
        self.consider(form.plan(solved.values))
        return self._meets(form, solved)

    def _search_near(self, form: Formulation, relaxed: Solution) -> None:
        """Solves again with each column held to the whole numbers about its relaxed value."""
        program = form.program
        for column, value in enumerate(relaxed.values):
            if program.whole[column]:
                program.lower[column] = float(floor(value + 1e-6))
                program.upper[column] = float(ceil(value - 1e-6))
        solved = program.solve(self.nodes)
        if solved is not None:
            self._round(form, solved)

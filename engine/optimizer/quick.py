"""A lawful grouping without the solver: an upper bound on the requirement."""

from typing import Final

from margingate.engine.base.money import ONE
from margingate.engine.optimizer.adjusted import MixedBook, mixes_deliverables
from margingate.engine.optimizer.candidates import CandidateBook, Schedule
from margingate.engine.optimizer.legs import Grouping, Leg
from margingate.engine.optimizer.parts import MOST_LEGS_WHOLE, in_parts
from margingate.engine.optimizer.plan import Plan, Planned
from margingate.engine.optimizer.relaxation import Relaxation, average_savings, worst_strike_weights
from margingate.engine.optimizer.search import improve
from margingate.engine.optimizer.warm_plans import warm_plan
from margingate.engine.optimizer.warm_start import WarmStart

SMALL_BOOK_LEGS: Final = 6
_MOST_LEGS_AFRESH: Final = 64
_PART_LEGS: Final = 32


def quick(legs: list[Leg], schedule: Schedule, warm_start: WarmStart | None) -> Grouping:
    """A lawful grouping, found without HiGHS. Only a simple book's is ever proven `exact`."""
    if mixes_deliverables(legs):
        return mixed_book(legs, schedule).grouping(lambda part: quick(part, schedule, None))
    if len(legs) > (_MOST_LEGS_AFRESH if warm_start is None else MOST_LEGS_WHOLE):
        return in_parts(legs, _PART_LEGS, lambda part: quick(part, schedule, None))
    plan, exact = quick_plan(CandidateBook(legs, schedule), warm_start)
    return Planned(plan, exact)


def mixed_book(legs: list[Leg], schedule: Schedule) -> MixedBook:
    return MixedBook(legs, schedule, lambda part: quick(part, schedule, None))


def quick_plan(book: CandidateBook, warm_start: WarmStart | None) -> tuple[Plan, bool]:
    """The plan, and whether it is proven to be the least."""
    if not book.candidates:
        return Plan(book), True
    if len(book.legs) <= SMALL_BOOK_LEGS:
        return _small_plan(book, warm_start)
    start = best_pairs(book).plan() if warm_start is None else warm_plan(book, warm_start)
    return _improved(start), False


def _improved(plan: Plan) -> Plan:
    improve(plan)
    return plan if plan.saved >= 0 else Plan(plan.book)


def _small_plan(book: CandidateBook, warm_start: WarmStart | None) -> tuple[Plan, bool]:
    """Pairs the legs up to three more times, until a lower bound proves the best plan so far.

    Each time the spreads' losses are taken at other strikes: first where the best plan loses most,
    then where the resulting pairing does, and last nowhere. Ignoring losses finds a butterfly,
    whose two verticals each look costly alone.
    """
    best = best_pairs(book).plan()
    if len(book.legs) == 2:
        return best, True
    best = _improved(best)
    if warm_start is not None:
        best = best.or_better(_improved(warm_plan(book, warm_start)))
    pool_weights = worst_strike_weights(best)
    bound = book.all_alone()
    for attempt in range(3):
        relaxation = Relaxation(book, average_savings(book, pool_weights), [0] * len(book.legs))
        bound = min(bound, relaxation.most_saved)
        if best.saved == bound:
            break
        other = relaxation.plan()
        pool_weights = worst_strike_weights(other if attempt == 0 else Plan(book))
        best = best.or_better(_improved(other))
    return best, best.saved == bound


def best_pairs(book: CandidateBook) -> Relaxation:
    """Pairs the legs, with each vertical paying its own greatest loss.

    If all contracts are of one size, no pairing is better. Its plan then merges the verticals.
    """
    savings: list[int] = []
    for candidate in book.candidates:
        saving = candidate.saving
        if candidate.pool is not None:
            strikes = candidate.pool.strikes
            loss = max(candidate.loss_at(strikes[0]), candidate.loss_at(strikes[-1]))
            saving -= loss * ONE
        savings.append(saving)
    return Relaxation(book, savings, [0] * len(book.legs))

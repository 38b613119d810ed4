"""How much of each position to close, so that the excess reaches zero for the least value traded.

It asks only for the excess after a choice, and so serves every margin method. A greedy search finds
a good cure. Branch and bound then looks for a better one, and proves the least if its work allows.
"""

import heapq
from math import gcd
from typing import Final

from margingate.engine.base.bisection import first_between
from margingate.engine.base.money import divide_up
from margingate.engine.margin.method import UPPER_BOUND
from margingate.engine.queries.cure_figures import Closed, Excesses

# In the units of `Excesses.work`. Each stage stops when the total has come this far.
_GREEDY_WORK: Final = 200_000
_TRIMMING_WORK: Final = 260_000
_PROOF_WORK: Final = 400_000
_MOST_LEGS_PAIRED: Final = 12
_SCALE_STEPS: Final = 256
_NEARLY: Final = 0.98
_NONE: Final = 1 << 200

Move = dict[int, int]  # positions that are closed together, by place, in this ratio


def _moved(closed: Closed, move: Move, units: int) -> Closed:
    return tuple([size + move.get(place, 0) * units for place, size in enumerate(closed)])


def _with(closed: Closed, place: int, size: int) -> Closed:
    return (*closed[:place], size, *closed[place + 1 :])


class CureSearch:
    """After `run`, `best` is the cheapest cure found, if any, and none trades less than `floor`."""

    def __init__(self, excesses: Excesses) -> None:
        self.excesses: Final = excesses
        self.positions: Final = excesses.positions
        self.nothing: Final[Closed] = tuple([0 for _ in self.positions])
        self.everything: Final[Closed] = tuple([position.size for position in self.positions])
        self.best: Closed | None = None
        self.best_value = _NONE
        self.floor = 0
        self._moves: Final = self._find_moves()

    def is_proven(self) -> bool:
        """That `best` is the least, or if there is none, that there can be none."""
        return self.floor >= self.best_value

    def run(self) -> None:
        self._close_in_proportion()
        self._close_best_first()
        self._close_greedily()
        self._trim()
        self._branch_and_bound()

    def _value(self, closed: Closed) -> int:
        return sum([size * each.value for size, each in zip(closed, self.positions, strict=True)])

    def _offer(self, cure: Closed) -> None:
        if (value := self._value(cure)) < self.best_value:
            self.best, self.best_value = cure, value

    def _cures(self, closed: Closed) -> bool:
        if self.excesses.at_least(closed) < 0:
            return False
        self._offer(closed)
        return True

    def _find_moves(self) -> list[Move]:
        """Each position alone, each margin group, and in a small book each two positions."""
        excesses, positions = self.excesses, self.positions
        method = excesses.method
        moves: list[Move] = [{place: 1} for place in range(len(positions))]
        places = {position.symbol: place for place, position in enumerate(positions)}
        for line in method.lines(method.valuation.portfolio, excesses.schedule, UPPER_BOUND):
            moves.append({places[x]: abs(int(qty)) for x, qty in line.legs.items() if x in places})
        for book in excesses.places.values():
            for first in book if len(book) <= _MOST_LEGS_PAIRED else []:
                for second in [place for place in book if place > first]:
                    shares = [positions[place].unit.legs[0].leg.shares for place in (first, second)]
                    moves.append({first: shares[1], second: shares[0]})
        distinct: list[Move] = []
        for move in moves:
            common = gcd(*move.values())
            lowest = {place: size // common for place, size in move.items() if size}
            if lowest and (len(distinct) < len(positions) or lowest not in distinct):
                distinct.append(lowest)
        return distinct

    def _close_in_proportion(self) -> None:
        """A first cure in few steps, for a book so large that nothing better is found in time."""
        if self._cures(self.everything):
            first_between(0, _SCALE_STEPS, lambda steps: self._cures(self._share(steps)))

    def _share(self, steps: int) -> Closed:
        return tuple([divide_up(size * steps, _SCALE_STEPS) for size in self.everything])

    def _room(self, closed: Closed, move: Move) -> int:
        return min([(self.everything[place] - closed[place]) // move[place] for place in move])

    def _close_best_first(self) -> None:
        """Makes whole moves, in the order of what each would gain alone for each dollar.

        It takes one look at each, and suits an account of many positions that hardly interact.
        """
        now, ranked = self.excesses.at_least(self.nothing), list[tuple[float, int]]()
        for number, move in enumerate(self._moves):
            whole = _moved(self.nothing, move, self._room(self.nothing, move))
            if whole != self.nothing and self.excesses.work < _GREEDY_WORK:
                ranked.append(((now - self.excesses.at_least(whole)) / self._value(whole), number))
        ranked.sort()
        stages = [self.nothing]
        for _, number in ranked:
            move = self._moves[number]
            stages.append(_moved(stages[-1], move, self._room(stages[-1], move)))
        if not (ranked and self._cures(stages[-1])):
            return
        low = first_between(0, len(ranked), lambda stage: self._cures(stages[stage])) - 1
        last = self._moves[ranked[low][1]]
        self._fewest_units(stages[low], last, self._room(stages[low], last))

    def _fewest_units(self, start: Closed, move: Move, enough: int) -> int:
        """`enough` units of the move are a cure. It finds where they begin to be one."""
        return first_between(-1, enough, lambda units: self._cures(_moved(start, move, units)))

    def _best_step(self, closed: Closed, move: Move) -> tuple[float, int]:
        """The gain for each dollar, and the units, of the move's best step short of a cure.

        A step that would complete one is offered as a cure, and the search goes on without it.
        """
        each = self._value(_moved(self.nothing, move, 1))
        units = min(self._room(closed, move), (self.best_value - self._value(closed)) // each)
        now, best, best_units = self.excesses.at_least(closed), 0.0, 0
        while units > 0:
            if self._cures(_moved(closed, move, units)):
                units = self._fewest_units(closed, move, units) - 1
                continue
            gain = (self.excesses.at_least(_moved(closed, move, units)) - now) / (each * units)
            if gain * _NEARLY > best:
                best, best_units = gain, units
            units = 0 if units == 1 else divide_up(units, 4)
        return best, best_units

    def _close_greedily(self) -> None:
        """Takes the step that gains most for each dollar. A move is tried anew when it leads."""
        closed = self.nothing
        leading = [(-float("inf"), number) for number in range(len(self._moves))]
        idle: list[int] = []
        while leading and self.excesses.work < _GREEDY_WORK:
            number = heapq.heappop(leading)[1]
            gain, units = self._best_step(closed, self._moves[number])
            if not units:
                idle.append(number)
                continue
            if not leading or gain >= -leading[0][0]:
                closed = _moved(closed, self._moves[number], units)
                # What gained nothing before may gain now, as a hedge does once its short is gone.
                for other in idle:
                    heapq.heappush(leading, (0.0, other))
                idle = []
            heapq.heappush(leading, (-gain, number))

    def _trim(self) -> None:
        """Takes back from the best cure whatever it can do without, the dearest first."""
        worth = [(-self._value(_moved(self.nothing, m, 1)), n) for n, m in enumerate(self._moves)]
        for _, number in sorted(worth):
            move, best = self._moves[number], self.best
            if best is None or self.excesses.work >= _TRIMMING_WORK:
                return
            units = min([best[place] // move[place] for place in move])
            if units and self._cures(_moved(best, move, -1)):
                self._fewest_units(_moved(best, move, -units), move, units - 1)

    def _branch_and_bound(self) -> None:
        """Splits the choices into ranges, and drops each range that can hold no cheaper cure."""
        gains = [self.excesses.most_gain(position) for position in self.positions]
        bound = _Bound(self, gains)
        undecided = _NONE  # the cheapest choice of which even the solver could not tell
        ranges: list[tuple[int, Closed, Closed]] = [(0, self.nothing, self.everything)]
        while ranges and ranges[0][0] < self.best_value and self.excesses.work < _PROOF_WORK:
            known, low, high = heapq.heappop(ranges)
            self.excesses.work += len(low)
            least, most = self.excesses.between(low)
            if least >= 0:
                self._offer(low)
                continue
            if most >= 0:
                undecided = min(undecided, self._value(low))
            value, place, units = bound.of(low, high, -most - self.excesses.rounding)
            if units:
                value = max(known, self._value(low) + value)
                middle = low[place] + divide_up(units, 2)
                more = _with(low, place, middle)
                heapq.heappush(ranges, (max(value, self._value(more)), more, high))
                heapq.heappush(ranges, (value, low, _with(high, place, middle - 1)))
        self.floor = min(self.best_value, undecided, ranges[0][0] if ranges else _NONE)


class _Bound:
    """The least that a shortfall costs, if each unit gains its most and may be closed in part."""

    def __init__(self, search: CureSearch, gains: list[int]) -> None:
        self._values: Final = [position.value for position in search.positions]
        self._gains: Final = gains
        # Exact, as a float could misorder two that nearly tie, and so overstate the bound.
        prices = [(self._values[place] * _NONE // gain, place) for place, gain in enumerate(gains)]
        self._cheapest_first: Final = [place for _, place in sorted(prices)]

    def of(self, low: Closed, high: Closed, shortfall: int) -> tuple[int, int, int]:
        """The further value, and the first position that it would close, with how many units.

        The units are 0 if the range can't make up the shortfall.
        """
        open_places = [place for place in self._cheapest_first if high[place] > low[place]]
        if not open_places:
            return 0, 0, 0
        first, value, left = open_places[0], 0, max(1, shortfall)
        units = min(high[first] - low[first], divide_up(left, self._gains[first]))
        for place in open_places:
            gained = min(left, (high[place] - low[place]) * self._gains[place])
            value += gained * self._values[place] // self._gains[place]
            left -= gained
            if not left:
                return max(value, min([self._values[each] for each in open_places])), first, units
        return 0, 0, 0

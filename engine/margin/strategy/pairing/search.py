"""A good pairing for a whole book, and a proven lower bound on the least requirement.

Both come from the transportation problem that `optimizer.relaxation` explains. A spread pays its
greatest loss, which is no less than its average loss over any choice of strikes. Given such a
choice, each pair has a fixed saving, and the best pairing at those savings bounds every grouping.
Each round adds the strikes at which the last pairing really lost most.
"""

from math import gcd
from typing import Final

from margingate.engine.base.money import ONE, divide_up
from margingate.engine.margin.strategy.formulas.spreads import loss_between_strikes
from margingate.engine.margin.strategy.pairing.groups import could_be_wider
from margingate.engine.margin.strategy.pairing.lots import PENALTY, Lot, Pair, PairPool
from margingate.engine.margin.strategy.pairing.offers import form_vertical, vertical
from margingate.engine.margin.strategy.pairing.pairing import NO_LOTS, Pairing
from margingate.engine.optimizer.legs import in_the_money
from margingate.engine.optimizer.transportation import Transport

_MOST_LOTS_PAIRED_GREEDILY: Final = 4
_MOST_LOTS_TIGHTENED: Final = 64
_ROUNDS_FOR_A_PLAN: Final = 3
_MOST_ROUNDS: Final = 8
_NO_STRIKE: Final = -1  # stands for a loss of nothing


class _Average:
    """The strikes over which one pool's loss is averaged, and each lot's value summed over them."""

    def __init__(self, pool: PairPool, lots: list[Lot]) -> None:
        self.pool: Final = pool
        self.lots: Final = lots
        self.values: Final = [0] * len(lots)

    def add_worst_strikes(self, times: int) -> None:
        """The lowest and the highest strike at which the pool now loses most."""
        losses, low, high = self.pool.losses, _NO_STRIKE, _NO_STRIKE
        for place in range(len(losses.strikes) if losses.greatest else 0):
            if losses.amounts[place] == losses.greatest:
                high = losses.strikes[place]
                low = high if low == _NO_STRIKE else low
        for place in range(len(self.lots) if low != _NO_STRIKE else 0):
            leg = self.lots[place].leg
            self.values[place] += times * (in_the_money(leg, low) + in_the_money(leg, high))


class Search:
    """Pairs a book whose lots are all free. `lowest` is proven, and `tighten` may raise it."""

    def __init__(self, pairing: Pairing) -> None:
        self.pairing: Final = pairing
        self._unpaired: Final = pairing.mark()
        self._bulls: Final[list[int]] = []  # places among the pairing's lots
        self._bears: Final[list[int]] = []
        self._averages: Final[list[_Average]] = []
        self._strikes_averaged = 0
        self._rounds = 0
        self._proves = False
        self.lowest = 0
        lots = pairing.lots
        can_save = False
        for place, lot in enumerate(lots):
            if lot.may_pair:
                (self._bulls if lot.is_bullish else self._bears).append(place)
                can_save = can_save or lot.is_stock or not lot.is_long
        if not (can_save and self._bulls and self._bears):
            self.lowest = pairing.requirement
        elif len(lots) <= _MOST_LOTS_PAIRED_GREEDILY:
            pairing.repair(lots, NO_LOTS)
            if self._is_plainly_least():
                self.lowest = pairing.requirement
        else:
            self._follow(self._transport())

    def _is_plainly_least(self) -> bool:
        """So it is with two lots of one size, or if only the premium of American longs is left."""
        pairing = self.pairing
        if len(pairing.lots) == 2:
            return pairing.lots[0].size == pairing.lots[1].size
        for lot in pairing.lots:
            if lot.is_stock or lot.leg.loan_value or lot.leg.european:
                return False
        return pairing.requirement == pairing.equity and not pairing.unpermitted

    def is_least(self) -> bool:
        return self.lowest >= self.pairing.requirement

    def tighten_for_a_plan(self) -> None:
        """For a plan, which must come out the same whatever is asked of it."""
        while self._rounds < _ROUNDS_FOR_A_PLAN and self.tighten():
            pass

    def tighten(self) -> bool:
        """One more round, which may lower the pairing's requirement too. False if none was left."""
        pairing = self.pairing
        too_large = len(pairing.lots) > _MOST_LOTS_TIGHTENED
        if self.is_least() or self._rounds == _MOST_ROUNDS or too_large:
            return False
        if not self._rounds:
            self._proves = not could_be_wider([lot.leg for lot in pairing.lots], pairing.schedule)
            self._averages.extend([_Average(pool, pairing.lots) for pool in pairing.pools])
            self._add_worst_strikes(2)
        self._rounds += 1
        transport = self._transport()
        if self._proves:
            self.lowest = max(self.lowest, self._bound(transport))
        if not self.is_least():
            cost, pairs = pairing.cost(), pairing.pairs.copy()
            counts = [pair.count for pair in pairs]
            pairing.undo(self._unpaired)
            self._follow(transport)
            if pairing.cost() >= cost:
                pairing.undo(self._unpaired)
                for place, pair in enumerate(pairs):
                    if counts[place]:
                        pairing.form(pair, counts[place])
        return True

    def _add_worst_strikes(self, times: int) -> None:
        self._strikes_averaged += 2 * times
        for average in self._averages:
            average.add_worst_strikes(times)

    def _usable(self, lot: Lot) -> int:
        """Its shares, less any odd lot of stock that no contract could take."""
        if not lot.is_stock:
            return lot.shares
        step = 0
        for other in self.pairing.lots:
            if not other.is_stock and other.size != step:
                step = gcd(step, other.size)
        return lot.shares - lot.shares % step if step else 0

    def _in_best_pool(self, short: int, long: int) -> tuple[PairPool | None, int]:
        """Where the vertical's average loss is least, and that loss for a share, in fine units."""
        sold, bought = self.pairing.lots[short].leg, self.pairing.lots[long].leg
        best: PairPool | None = None
        least = 0
        for average in self._averages:
            if average.pool.admits(sold, bought):
                loss = average.values[short] - average.values[long]
                if best is None or loss < least:
                    best, least = average.pool, loss
        if best is None:  # before the first round each vertical pays its own greatest loss
            return None, loss_between_strikes(sold, bought) * ONE
        return best, least * ONE // self._strikes_averaged

    def _saving(self, bull: int, bear: int) -> int:
        """For a share of each."""
        pairing = self.pairing
        one, other = pairing.lots[bull], pairing.lots[bear]
        if one.is_long and other.is_long and not one.is_stock:
            return 0
        short, long = (bear, bull) if one.is_long else (bull, bear)
        if one.is_long != other.is_long and form_vertical(
            pairing.lots[short], pairing.lots[long], pairing.schedule
        ):
            saving = one.spread_saving() + other.spread_saving() + one.penalty + other.penalty
            return saving - self._in_best_pool(short, long)[1]
        return pairing.offers().gain(one, other)

    def _transport(self) -> Transport:
        """In millionths, which lists hold far more cheaply. Rounding up keeps the bound true."""
        lots = self.pairing.lots
        savings = [
            [divide_up(self._saving(bull, bear), ONE) for bear in self._bears]
            for bull in self._bulls
        ]
        supply = [self._usable(lots[place]) for place in self._bulls]
        return Transport(savings, supply, [self._usable(lots[place]) for place in self._bears])

    def _bound(self, transport: Transport) -> int:
        """No grouping that leaves as few shares unpermitted as the pairing does costs less."""
        lots = self.pairing.lots
        bound = self._unpaired[2] + PENALTY * (self._unpaired[4] - self.pairing.unpermitted)
        for row, place in enumerate(self._bulls):
            bound -= transport.row_duals[row] * ONE * self._usable(lots[place])
        for column, place in enumerate(self._bears):
            bound -= transport.column_duals[column] * ONE * self._usable(lots[place])
        return bound

    def _follow(self, transport: Transport) -> None:
        """Forms the transport's pairs at their true cost, and then mends what it can."""
        pairing = self.pairing
        for column, bear in enumerate(self._bears):
            flows = transport.flows[column]
            for row, bull in enumerate(self._bulls):
                pair = self._pair(bull, bear, flows[row]) if flows[row] else None
                if pair is not None:
                    count = min(pair.room(), flows[row] // pair.members[0].shares)
                    if count:
                        pairing.form(pair, count)
        if self._rounds:
            self._add_worst_strikes(1)
        for pair in pairing.pairs.copy():
            if pair.pool is not None and pair.pool.losses.greatest:
                pairing.try_again(pair, pair.count, NO_LOTS, NO_LOTS)
        pairing.repair(pairing.lots, NO_LOTS)

    def _pair(self, bull: int, bear: int, shares: int) -> Pair | None:
        pairing = self.pairing
        one, other = pairing.lots[bull], pairing.lots[bear]
        short, long = (bear, bull) if one.is_long else (bull, bear)
        sold, bought = pairing.lots[short], pairing.lots[long]
        if one.is_long == other.is_long or not form_vertical(sold, bought, pairing.schedule):
            return pairing.offers().pair(one, other)
        pool = self._in_best_pool(short, long)[0]
        return vertical(
            sold, bought, pool or pairing.cheapest_pool(sold.leg, bought.leg, shares)[0]
        )

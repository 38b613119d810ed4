"""A lawful grouping of one underlying's lots, to be changed a pair at a time and put back."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.money import ONE
from margingate.engine.margin.strategy.pairing.losses import NO_LOSSES, Losses
from margingate.engine.margin.strategy.pairing.lots import PENALTY, Lot, Pair, PairPool
from margingate.engine.margin.strategy.pairing.offers import Offers, form_vertical, vertical
from margingate.engine.optimizer.candidates import Schedule, lcm
from margingate.engine.optimizer.legs import Leg

# A moment to go back to: the counts of steps and pairs, then requirement, equity and unpermitted.
Mark = tuple[int, int, int, int, int]
NO_LOTS: Final[list[Lot]] = []


@mypyc_attr(acyclic=True)
class PairingStep:
    """Shares added to a lot, or units to a pair. `losses` are what that pair's pool had before."""

    def __init__(self, lot: Lot | None, pair: Pair | None, amount: int, losses: Losses) -> None:
        self.lot: Final = lot
        self.pair: Final = pair
        self.amount: Final = amount
        self.losses: Final = losses


@mypyc_attr(acyclic=True)
class Pairing:
    """It starts with each leg alone. Amounts are in fine units, and `unpermitted` is in shares."""

    def __init__(self, legs: list[Leg], schedule: Schedule) -> None:
        self.schedule: Final = schedule
        self.lots: Final[list[Lot]] = []
        self.pairs: Final[list[Pair]] = []
        self.pools: Final[list[PairPool]] = []  # earliest first
        self.steps: Final[list[PairingStep]] = []
        self.requirement = 0
        self.equity = 0
        self.unpermitted = 0
        self._offers: Offers | None = None
        self._best: Pair | None = None  # these two are the best that `repair` has seen so far
        self._gain = 0
        for leg in legs:
            lot = Lot(leg, schedule)
            self.lots.append(lot)
            self._add(lot, abs(leg.qty) * leg.shares)
        self._open_pools()

    def offers(self) -> Offers:
        if self._offers is None:
            self._offers = Offers(self.schedule)
        return self._offers

    def cost(self) -> int:
        """What a better pairing has less of."""
        return self.requirement - self.equity + PENALTY * self.unpermitted

    def _open_pools(self) -> None:
        """Each short needs the pool of the first long that lasts as long. No other holds more."""
        for short in self.lots:
            if short.is_long or short.is_stock:
                continue
            sold, first = short.leg, -1
            for long in self.lots:
                bought = long.leg
                if long.is_long and bought.expiry >= sold.expiry and not long.is_stock:
                    first = bought.expiry if first < 0 else min(first, bought.expiry)
            if first >= 0:
                self.pool_at(sold, sold.expiry if sold.european else first).is_standing = True

    def pool_at(self, like: Leg, expiry: int) -> PairPool:
        place = 0
        for pool in self.pools:
            if pool.expiry == expiry and pool.is_like(like):
                return pool
            if pool.expiry < expiry:
                place += 1
        made = PairPool(like, expiry)
        self.pools.insert(place, made)
        return made

    def _add(self, lot: Lot, shares: int) -> None:
        lot.shares += shares
        lot.free += shares
        self.requirement += lot.alone * shares
        self.equity += lot.worth * shares
        if lot.penalty:
            self.unpermitted += shares

    def add(self, lot: Lot, shares: int) -> None:
        """Opens that many shares, or closes free ones."""
        self._add(lot, shares)
        self.steps.append(PairingStep(lot, None, shares, NO_LOSSES))

    def form(self, pair: Pair, count: int) -> None:
        self.pairs.append(pair)
        self.shift(pair, count)

    def shift(self, pair: Pair, count: int) -> None:
        """Makes that many more units of a pair from free shares, or breaks some up."""
        pair.count += count
        self.requirement -= pair.saving * count
        for member in pair.members:
            member.lot.free -= member.shares * count
            if member.lot.penalty:
                self.unpermitted -= member.shares * count
        pool, before = pair.pool, NO_LOSSES
        if pool is not None:
            short, before = pair.members[0], pool.losses
            pool.losses = before.plus(short.lot.leg, pair.members[1].lot.leg, short.shares * count)
            self.requirement += (pool.losses.greatest - before.greatest) * ONE
        self.steps.append(PairingStep(None, pair, count, before))

    def mark(self) -> Mark:
        return len(self.steps), len(self.pairs), self.requirement, self.equity, self.unpermitted

    def undo(self, mark: Mark) -> None:
        steps, pairs, self.requirement, self.equity, self.unpermitted = mark
        while len(self.steps) > steps:
            step = self.steps.pop()
            lot, pair = step.lot, step.pair
            if lot is not None:
                lot.shares -= step.amount
                lot.free -= step.amount
            elif pair is not None:
                pair.count -= step.amount
                for member in pair.members:
                    member.lot.free += member.shares * step.amount
                if pair.pool is not None:
                    pair.pool.losses = step.losses
        while len(self.pairs) > pairs:
            self.pairs.pop()

    def keep(self) -> None:
        """Makes the pairing as it stands the one that trials start from."""
        self.steps.clear()
        in_use = [pair for pair in self.pairs if pair.count]
        self.pairs.clear()
        for pair in in_use:
            pair.unclaimed = pair.count
            self.pairs.append(pair)
        for lot in self.lots:
            lot.unclaimed = lot.free
        for pool in self.pools:
            pool.unclaimed = pool.losses

    def repair(self, loose: list[Lot], own: list[Lot]) -> None:
        """Pairs the free shares of the loose lots, the best saving first, until none would save.

        A partner comes from an order's `own` lots if that is as good as one that is held.
        """
        best = self._best_pair(loose, own)
        while best is not None:
            self.form(best, best.room())
            best = self._best_pair(loose, own)

    def _best_pair(self, loose: list[Lot], own: list[Lot]) -> Pair | None:
        for lot in loose:
            if lot.free and lot.may_pair:
                self._consider(lot, own)
                self._consider(lot, self.lots)
        best, self._best, self._gain = self._best, None, 0
        return best

    def _consider(self, lot: Lot, partners: list[Lot]) -> None:
        for other in partners:
            if other.free == 0 or other.is_bullish == lot.is_bullish or not other.may_pair:
                continue
            short, long = (other, lot) if lot.is_long else (lot, other)
            if short.is_long and not (short.is_stock or long.is_stock):
                continue
            penalties = lot.penalty + other.penalty
            if long.is_long and form_vertical(short, long, self.schedule):
                self._consider_vertical(short, long, penalties)
                continue
            bull, bear = (lot, other) if lot.is_bullish else (other, lot)
            gain = self.offers().gain(bull, bear)
            pair = self.offers().pair(bull, bear) if gain > self._gain else None
            if pair is not None and pair.room():
                self._best, self._gain = pair, gain

    def _consider_vertical(self, short: Lot, long: Lot, penalties: int) -> None:
        shares = min(short.free, long.free)
        if short.size != long.size:
            shares -= shares % lcm(short.size, long.size)
        saving = short.spread_saving() + long.spread_saving() + penalties
        # At best a vertical takes its width off the greatest loss.
        if shares and saving + abs(short.leg.strike - long.leg.strike) * ONE > self._gain:
            pool, loss = self.cheapest_pool(short.leg, long.leg, shares)
            gain = saving - loss // shares * ONE
            if gain > self._gain:
                self._best, self._gain = vertical(short, long, pool), gain

    def cheapest_pool(self, short: Leg, long: Leg, shares: int) -> tuple[PairPool, int]:
        """Where that vertical would add least to the greatest loss, and what it would add."""
        best: PairPool | None = None
        least = 0
        for pool in self.pools:
            if pool.admits(short, long):
                added = pool.losses.greatest_with(short, long, shares) - pool.losses.greatest
                if best is None or added < least:
                    best, least = pool, added
        if best is None:
            return self.pool_at(short, short.expiry), NO_LOSSES.greatest_with(short, long, shares)
        return best, least

    def try_again(self, pair: Pair, count: int, loose: list[Lot], own: list[Lot]) -> None:
        """Breaks units of a pair and repairs them with the loose lots, if that is cheaper."""
        mark, before = self.mark(), self.cost()
        self.shift(pair, -count)
        self.repair(loose + [member.lot for member in pair.members], own)
        if self.cost() >= before:
            self.undo(mark)

"""Fills orders on a pairing, to see what they would do. The caller undoes it all afterwards."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.money import ONE, divide_up
from margingate.engine.margin.strategy.holds.choices import LegLot, OrderLots
from margingate.engine.margin.strategy.holds.claim import Portion
from margingate.engine.margin.strategy.pairing.groups import pair_as
from margingate.engine.margin.strategy.pairing.lots import Lot, Pair
from margingate.engine.margin.strategy.pairing.pairing import Pairing


@mypyc_attr(acyclic=True)
class Fills:
    """`own` are the lots of the orders being tried, and `paid` what they have paid, in fine units.

    `lacking` is set if they close shares that another claim has taken. With `thorough`, legs that
    a fill leaves loose are also tried in the place of those in each standing pair.
    """

    def __init__(self, pairing: Pairing, thorough: bool) -> None:
        self.pairing: Final = pairing
        self.thorough = thorough
        self.own: Final[list[Lot]] = []
        self.paid = 0
        self.lacking: Lot | None = None

    def fill_unit(self, order: OrderLots, may_net: bool, is_one_of_few: bool) -> None:
        pairing = self.pairing
        before = pairing.cost()
        loose: list[Lot] = []
        closing: list[Lot] = []
        self.paid += order.paid
        for leg in order.legs:
            opened = self._close(leg, closing, may_net)
            if opened:
                pairing.add(leg.lot, opened)
                loose.append(leg.lot)
        if closing:
            self._close_whole_pairs(closing)
            for lot in closing:
                shares, lot.closing = lot.closing, 0
                if shares and self.break_up(lot, shares, loose):
                    pairing.add(lot, -shares)
        elif order.groups is not None and all(x.lot.free >= x.shares for x in order.legs):
            pair_as(pairing, loose, order.groups)
        pairing.repair(loose, self.own)
        if self.thorough and is_one_of_few and pairing.cost() + order.paid > before:
            self._try_other_partners(loose)

    def _close(self, leg: LegLot, closing: list[Lot], may_net: bool) -> int:
        """Notes what one unit of the leg closes, and returns the shares that it opens."""
        left = leg.shares
        if may_net:
            for lot in self.own:
                if lot.shares and lot.is_long != leg.lot.is_long and lot.leg.symbol == leg.symbol:
                    left = _note_closing(lot, left, closing)
        if leg.closes is not None:
            left = _note_closing(leg.closes, left, closing)
        escrow = leg.escrow
        if escrow is not None:
            buys = leg.lot.is_long
            source, target = (escrow.used, escrow.spare) if buys else (escrow.spare, escrow.used)
            moved = min(left, source.shares)
            self.pairing.add(source, -moved)
            self.pairing.add(target, moved)
            left -= moved
        return left

    def _close_whole_pairs(self, closing: list[Lot]) -> None:
        pairing = self.pairing
        if len(closing) == 1:
            return
        for pair in pairing.pairs:
            count = pair.count
            for member in pair.members:
                count = min(count, member.lot.closing // member.shares)
            if count:
                pairing.shift(pair, -count)
                for member in pair.members:
                    member.lot.closing -= count * member.shares
                    pairing.add(member.lot, -count * member.shares)

    def break_up(self, lot: Lot, shares: int, loose: list[Lot]) -> bool:
        """Frees that many shares, from the pairs that save least. False if they are `lacking`."""
        while lot.free < shares:
            weakest: Pair | None = None
            least = 0
            for pair in self.pairing.pairs:
                each = pair.shares_of(lot) if pair.count else 0
                if each and (weakest is None or pair.saving // each < least):
                    weakest, least = pair, pair.saving // each
            if weakest is None:
                self.lacking = lot
                return False
            count = min(weakest.count, divide_up(shares - lot.free, weakest.shares_of(lot)))
            self.pairing.shift(weakest, -count)
            for member in weakest.members:
                loose.append(member.lot)
        return True

    def _try_other_partners(self, loose: list[Lot]) -> None:
        pairs = self.pairing.pairs
        for place in range(len(pairs)):
            most = 0
            for lot in loose:
                most = max(most, lot.free)
            if not most:
                return
            pair = pairs[place]
            count = min(pair.count, most // pair.members[0].shares)
            if count:
                self.pairing.try_again(pair, count, loose, self.own)

    def fill_fractions(self, order: OrderLots) -> None:
        for part in order.fractions or []:
            self.paid += part.paid * ONE
            self.pairing.add(Lot(part.leg, self.pairing.schedule, part.surcharge), 1)

    def repeat(self, order: OrderLots, since: int, most: int) -> int:
        """Fills up to `most` further units just as the one filled `since` that step. Says how many.

        The cost is then convex in their number, so that only the last of them need be weighed.
        """
        pairing, times = self.pairing, most
        for change in self.changes(since):
            lot, pair = change.lot, change.pair
            if change.count < 0:
                left = lot.free if lot is not None else pair.count if pair is not None else 0
                times = min(times, left // -change.count)
        for place in range(since, len(pairing.steps) if times else since):
            step = pairing.steps[place]
            if step.lot is not None:
                pairing.add(step.lot, step.amount * times)
            elif step.pair is not None:
                pairing.shift(step.pair, step.amount * times)
        self.paid += order.paid * times
        return times

    def changes(self, since: int) -> list[Portion]:
        """The net change since that step in each lot's free shares, and in each pair's units."""
        steps = self.pairing.steps
        for place in range(since, len(steps)):
            step = steps[place]
            if step.lot is not None:
                step.lot.change += step.amount
            elif step.pair is not None:
                step.pair.change += step.amount
                for member in step.pair.members:
                    member.lot.change -= member.shares * step.amount
        found: list[Portion] = []
        for place in range(since, len(steps)):
            step = steps[place]
            if step.lot is not None:
                _collect(step.lot, found)
            elif step.pair is not None:
                if step.pair.change:
                    found.append(Portion(None, step.pair, step.pair.change))
                    step.pair.change = 0
                for member in step.pair.members:
                    _collect(member.lot, found)
        return found


def _collect(lot: Lot, found: list[Portion]) -> None:
    if lot.change:
        found.append(Portion(lot, None, lot.change))
        lot.change = 0


def _note_closing(lot: Lot, shares: int, closing: list[Lot]) -> int:
    lot.closing = min(shares, lot.shares)
    if lot.closing:
        closing.append(lot)
    return shares - lot.closing

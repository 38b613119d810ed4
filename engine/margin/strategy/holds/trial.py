"""Tries the fills of some orders on what no earlier order has claimed, and makes their claim."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.money import cents_up
from margingate.engine.margin.strategy.holds.choices import OrderChoice, OrderLots
from margingate.engine.margin.strategy.holds.claim import (
    Claim,
    Formula,
    OrderLoss,
    Portion,
    Slack,
    rounded_up,
)
from margingate.engine.margin.strategy.holds.fills import Fills
from margingate.engine.margin.strategy.pairing.lots import Lot, Pair, PairPool
from margingate.engine.margin.strategy.pairing.pairing import Mark

_MOST_MIXES: Final = 128  # of the older orders of a joint claim
_FEW_MIXES: Final = 4
_MOST_WEIGHINGS: Final = 1_024
_MOST_LOTS_STOPPED_AT: Final = 16


@mypyc_attr(acyclic=True)
class ClaimTrial:
    """One attempt at a claim. With `for_any_prices` its losses are kept as formulas."""

    def __init__(self, fills: Fills, claim: Claim, for_any_prices: bool) -> None:
        self.fills: Final = fills
        self.pairing: Final = fills.pairing
        self.claim: Final = claim
        self._for_any_prices: Final = for_any_prices
        self._first: Final = fills.pairing.mark()
        self.start: Mark = self._first  # what losses are measured from
        self._taken: Final[list[Portion]] = []
        self._mixes = 1
        self._weighings = 0
        self._cost_without_last = 0
        fills.paid, fills.lacking = 0, None
        fills.own.clear()

    def try_every_mix(self) -> bool:
        """False if there are too many."""
        choices = self.claim.choices
        for place, choice in enumerate(choices):
            self._mixes *= choice.mixes() if place + 1 < len(choices) else 1
            if self._mixes > _MOST_MIXES:
                return False
            for order in choice.orders:
                for leg in order.legs:
                    self.fills.own.append(leg.lot)
        self._try_from(choices, 0)
        return self._weighings <= _MOST_WEIGHINGS

    def _goes_on(self) -> bool:
        return self.fills.lacking is None and self._weighings <= _MOST_WEIGHINGS

    def _try_from(self, choices: list[OrderChoice], place: int) -> None:
        fills, pairing, loss = self.fills, self.pairing, self.claim.losses[place]
        is_last = place + 1 == len(choices)
        if not is_last:
            self._try_from(choices, place + 1)
        for order in choices[place].orders:
            mark, paid = pairing.mark(), fills.paid
            if is_last:
                self._cost_without_last = pairing.cost() + paid
                self._walk(order, loss)
            for unit in range(0 if is_last else order.units):
                if self._goes_on():
                    fills.fill_unit(order, True, self._mixes <= _FEW_MIXES)
                    if unit + 1 == order.units:
                        fills.fill_fractions(order)
                    self.weigh(loss, False)
                    self._try_from(choices, place + 1)
            pairing.undo(mark)
            fills.paid = paid

    def _walk(self, order: OrderLots, loss: OrderLoss) -> None:
        """Weighs the order's part fills, but only the ends of a run of units that fill alike."""
        fills, may_net = self.fills, len(self.claim.choices) > 1
        filled = 0
        period = self._units_in_a_lot(order) if order.units > 2 else 1
        while filled < order.units and self._goes_on():
            since = len(self.pairing.steps)
            fills.fill_unit(order, may_net, self._mixes <= _FEW_MIXES)
            self.weigh(loss, True)
            filled += 1
            most = order.units - filled
            if period > 1 and filled < period * _MOST_LOTS_STOPPED_AT:
                most = min(most, period - 1 - filled % period)
            if most and fills.lacking is None and (times := fills.repeat(order, since, most)):
                self.weigh(loss, True)
                filled += times
        if order.fractions is not None:
            fills.fill_fractions(order)
            self.weigh(loss, True)

    def _units_in_a_lot(self, order: OrderLots) -> int:
        """Shares and minis can be paired with a standard contract only once there are enough."""
        period = 1
        for leg in order.legs:
            for lot in self.pairing.lots:
                if lot.size > leg.shares and lot.free and lot.is_bullish != leg.lot.is_bullish:
                    period = max(period, lot.size // leg.shares)
        return period

    def weigh(self, loss: OrderLoss, has_last: bool) -> None:
        """Counts the pairing as it now stands among the things that could happen."""
        pairing, fills, start = self.pairing, self.fills, self.start
        self._weighings += 1
        rise, fall = pairing.requirement - start[2], start[3] - pairing.equity + fills.paid
        loss.unpermitted = max(loss.unpermitted, pairing.unpermitted - start[4])
        self.note_taken()
        if self._for_any_prices:
            self._keep_formula(loss, rise + fall)
            return
        amount = cents_up(rise) + cents_up(fall)
        loss.worst = max(loss.worst, amount)
        if has_last and pairing.cost() + fills.paid > self._cost_without_last:
            self.claim.loss_with_last = max(self.claim.loss_with_last, amount)

    def _keep_formula(self, loss: OrderLoss, cost: int) -> None:
        moving: list[Portion] = []
        for change in self.fills.changes(self.start[0]):
            lot, pair = change.lot, change.pair
            if lot is not None and not lot.is_paid_for():
                cost -= change.count * (lot.alone - lot.worth)
                moving.append(change)
            elif pair is not None and pair.pool is None:
                cost -= change.count * pair.charge()
                moving.append(change)
        if not moving:
            loss.worst = max(loss.worst, rounded_up(cost))
        elif loss.formulas is None:
            loss.formulas = [Formula(cost, moving)]
        else:
            loss.formulas.append(Formula(cost, moving))

    def note_taken(self) -> None:
        pairing = self.pairing
        for place in range(self._first[0], len(pairing.steps)):
            step = pairing.steps[place]
            if step.lot is not None:
                self._take_shares(step.lot)
            elif step.pair is not None:
                self.take_units(step.pair, step.pair.unclaimed - step.pair.count)
                for member in step.pair.members:
                    self._take_shares(member.lot)
        for pool in pairing.pools:
            if pool.losses is not pool.unclaimed:
                self._take_slack(pool)

    def _take_shares(self, lot: Lot) -> None:
        shares = lot.unclaimed - lot.free
        if shares > lot.taken:
            if not lot.taken:
                self._taken.append(Portion(lot, None, 0))
            lot.taken = shares

    def take_units(self, pair: Pair, count: int) -> None:
        if count > pair.taken:
            if not pair.taken:
                self._taken.append(Portion(None, pair, 0))
            pair.taken = count

    def _take_slack(self, pool: PairPool) -> None:
        for slack in self.claim.slack:
            if slack.pool is pool:
                slack.after = slack.after.covering(pool.losses)
                return
        after = pool.unclaimed.covering(pool.losses)
        if after is not pool.unclaimed:
            slack = Slack(pool)
            slack.after = after
            self.claim.slack.append(slack)

    def finish(self) -> None:
        """Puts the pairing back, and completes the claim."""
        self.pairing.undo(self._first)
        for each in self._taken:
            lot, pair = each.lot, each.pair
            if lot is not None:
                self.claim.taken.append(Portion(lot, None, lot.taken))
                lot.taken = 0
            elif pair is not None:
                self.claim.taken.append(Portion(None, pair, pair.taken))
                pair.taken = 0

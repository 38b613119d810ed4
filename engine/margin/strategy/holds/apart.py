"""Orders that could undo each other, when there are too many to try in every mix.

Each is then margined in a way that netting can't make worse. Spreads of one expiry each stand as a
spread of their own, since together they are one spread, which loses no more than its parts. Any
other leg stands alone, and so does whatever it could close.
"""

from margingate.engine.margin.strategy.holds.choices import OrderChoice, OrderLots
from margingate.engine.margin.strategy.holds.trial import ClaimTrial
from margingate.engine.margin.strategy.pairing.lots import Lot, Pair, PairPool
from margingate.engine.margin.strategy.pairing.offers import form_vertical, vertical
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.optimizer.legs import Leg


def try_apart(trial: ClaimTrial) -> None:
    claim = trial.claim
    closable = _closable(claim.choices)
    like = claim.choices[0].orders[0].legs[0].lot.leg
    orders = [order for choice in claim.choices for order in choice.orders]
    if all(_is_spread(order, like, trial.pairing) for order in orders) and _claim_in_one_pool(
        trial, closable, like
    ):
        _try_as_spreads(trial, like)
        last_breaks_a_pair = False
    else:
        last_breaks_a_pair = any(lot.free < lot.shares for lot in _closed_by(claim.choices[-1]))
        _try_alone(trial, closable)
    # The oldest order pays for a broken pair, but it may never fill, and the newest then would.
    if claim.losses[-1].worst or last_breaks_a_pair:
        claim.loss_with_last = sum([loss.worst for loss in claim.losses])


def _closable(choices: list[OrderChoice]) -> dict[Lot, int]:
    """The most shares of each held lot that the orders could close."""
    closable: dict[Lot, int] = {}
    for choice in choices:
        for lot, shares in _closed_by(choice).items():
            closable[lot] = min(lot.shares, closable.get(lot, 0) + shares)
    return closable


def _closed_by(choice: OrderChoice) -> dict[Lot, int]:
    closed: dict[Lot, int] = {}
    for order in choice.orders:
        for leg in order.legs:
            if leg.closes is not None:
                closed[leg.closes] = max(closed.get(leg.closes, 0), leg.shares * order.units)
    return closed


def _is_spread(order: OrderLots, like: Leg, pairing: Pairing) -> bool:
    """Whether it is a lawful spread, with the expiry, style and size of that leg."""
    pool, net = PairPool(like, like.expiry), dict[int, int]()
    for part in order.legs:
        lot, leg = part.lot, part.lot.leg
        is_like = pool.is_like(leg) and leg.expiry == like.expiry and leg.shares == like.shares
        if not is_like or part.escrow is not None or not form_vertical(lot, lot, pairing.schedule):
            return False
        net[leg.kind] = net.get(leg.kind, 0) + leg.qty
    return not any(net.values())


def _claim_in_one_pool(trial: ClaimTrial, closable: dict[Lot, int], like: Leg) -> bool:
    """If all that the orders could close is in the pool of their expiry, keeps it there."""
    pool = trial.pairing.pool_at(like, like.expiry)
    needed: list[Pair] = []
    for lot, shares in closable.items():
        pairs = [p for p in trial.pairing.pairs if p.pool is pool and p.shares_of(lot)]
        if sum([pair.count * pair.shares_of(lot) for pair in pairs]) < shares:
            return False
        needed += pairs
    for pair in needed:
        trial.take_units(pair, pair.count)
    return True


def _try_as_spreads(trial: ClaimTrial, like: Leg) -> None:
    pairing = trial.pairing
    for place, choice in enumerate(trial.claim.choices):
        for order in choice.orders:
            pool, lots = PairPool(like, like.expiry), [leg.lot for leg in order.legs]
            for leg in order.legs:
                pairing.add(leg.lot, leg.shares * order.units)
            for short in lots:
                for long in lots:
                    if long.is_long and not short.is_long and short.leg.kind == long.leg.kind:
                        pair = vertical(short, long, pool)
                        pairing.form(pair, pair.room())
            trial.fills.paid = order.paid * order.units
            trial.weigh(trial.claim.losses[place], False)
            pairing.undo(trial.start)


def _try_alone(trial: ClaimTrial, closable: dict[Lot, int]) -> None:
    """The oldest order pays for breaking the pairs up, and is the first to close their shares."""
    pairing, fills, claim = trial.pairing, trial.fills, trial.claim
    for lot, shares in closable.items():
        if not fills.break_up(lot, shares, []):
            return
    trial.weigh(claim.losses[0], False)
    for place, choice in enumerate(claim.choices):
        for order in choice.orders:
            mark = pairing.mark()
            fills.paid = order.paid * order.units
            for leg in order.legs:
                closed = 0 if leg.closes is None else closable[leg.closes]
                closed = min(closed, leg.shares * order.units)
                if leg.closes is not None:
                    pairing.add(leg.closes, -closed)
                pairing.add(leg.lot, leg.shares * order.units - closed)
            trial.weigh(claim.losses[place], False)
            fills.fill_fractions(order)
            trial.weigh(claim.losses[place], False)
            pairing.undo(mark)
        for lot, shares in _closed_by(choice).items():
            pairing.add(lot, -min(shares, closable[lot]))
            closable[lot] = max(0, closable[lot] - shares)
        trial.note_taken()
        trial.start = pairing.mark()

"""The holds in one book of a valuation."""

from margingate.engine.margin.covers import split_escrow
from margingate.engine.margin.method import Holds
from margingate.engine.margin.portfolio import OpenOrder, held
from margingate.engine.margin.strategy.holds.choices import Escrow
from margingate.engine.margin.strategy.holds.claims import Claims
from margingate.engine.margin.strategy.pairing.groups import pair_as
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.margin.strategy.pairing.search import Search
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Grouping, Leg, by_key
from margingate.engine.optimizer.parts import MOST_LEGS_WHOLE


def close_pairing(legs: list[Leg], schedule: Schedule) -> Pairing | None:
    """The pairing that a live book's close plan would have, so that both give the same holds."""
    if len(legs) > MOST_LEGS_WHOLE:
        return None
    pairing = Pairing(by_key(legs), schedule)
    Search(pairing).tighten_for_a_plan()
    pairing.keep()
    return pairing


def pairing_for(
    legs: list[Leg], schedule: Schedule, close: Pairing | None, grouping: Grouping
) -> Pairing:
    """Holds are measured from the grouping, so their pairing may cost no more than it does."""
    is_as_cheap = close is not None and close.requirement <= grouping.requirement
    if close is not None and is_as_cheap and close.unpermitted == grouping.unpermitted:
        return close
    pairing = Pairing(by_key(legs), schedule)
    pair_as(pairing, pairing.lots, grouping.groups)
    pairing.keep()
    return pairing


def claims_of(
    pairing: Pairing,
    legs: list[Leg],
    escrow: dict[str, int],
    orders: list[OpenOrder],
    ranks: list[int],
    holds: Holds,
) -> Claims:
    """Adds the orders' holds to `holds`. Unlike the pairing, `legs` include shorts under escrow."""
    claims = Claims(pairing, False)
    if escrow:
        covered = split_escrow(legs, escrow)[1]
        claims.escrow = {}
        for order in orders:
            for part in order.legs:
                symbol = part.leg.symbol
                if symbol in escrow:
                    used = -held(covered, symbol)
                    spare = escrow[symbol] - used
                    claims.escrow[symbol] = Escrow(part.leg, pairing.schedule, used, spare)
    claims.add_all(orders, ranks)
    claims.update(None)
    for id, amount in claims.holds():
        holds.add(id, amount)
    holds.unpermitted += claims.unpermitted
    claims.give_back()
    return claims

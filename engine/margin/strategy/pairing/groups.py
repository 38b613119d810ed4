"""Between pairs and the optimizer's groups."""

from math import gcd

from margingate.engine.base.symbols import CALL, STOCK
from margingate.engine.margin.strategy.formulas.spreads import LONG_BOX, vertical
from margingate.engine.margin.strategy.formulas.stock import COLLAR
from margingate.engine.margin.strategy.pairing import offers
from margingate.engine.margin.strategy.pairing.lots import Lot, Member, Pair, PairPool
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.optimizer.candidates import Schedule, lcm
from margingate.engine.optimizer.legs import SPREAD, Group, Leg
from margingate.engine.optimizer.plan import lone_group
from margingate.engine.optimizer.spreads import match


def needs_optimizer(legs: list[Leg], schedule: Schedule) -> bool:
    """Whether pairs could miss the least grouping of an order's own legs, as for a box."""
    if len(legs) < 3:
        return False
    sizes = {leg.shares for leg in legs if leg.kind != STOCK}
    return len(sizes) > 1 or could_be_wider(legs, schedule)


def could_be_wider(legs: list[Leg], schedule: Schedule) -> bool:
    """Whether the legs might form a group that no pairing can, so that pairs prove no bound.

    Those are collars, conversions, boxes, and groups that mix styles or deliverables.
    """
    stock = american = european = longs = shorts = False
    for leg in legs:
        if leg.adjustment is not None:
            return True
        if leg.kind == STOCK:
            stock = True
        else:
            american, european = american or not leg.european, european or leg.european
            longs, shorts = longs or leg.qty > 0, shorts or leg.qty < 0
    if not (longs and shorts):
        return False
    if american:
        return european or (stock and COLLAR.serves(schedule))
    return LONG_BOX.serves(schedule) and _could_box(legs)


def _could_box(legs: list[Leg]) -> bool:
    """A box is a long call and a short put at one strike, and the reverse at a higher one."""
    calls: list[Leg] = []
    for call in legs:
        for put in legs if call.kind == CALL else []:
            if put.strike == call.strike and put.kind != CALL and put.expiry == call.expiry:
                calls += [call] if (put.qty > 0) != (call.qty > 0) else []
    for low in calls:
        for high in calls:
            if low.qty > 0 > high.qty and low.expiry == high.expiry and low.strike < high.strike:
                return True
    return False


def pair_as(pairing: Pairing, free: list[Lot], groups: list[Group]) -> None:
    """Gives free lots the groups that the optimizer found for their legs."""
    by_key = {lot.leg.key: lot for lot in free}
    for group in groups:
        if len(group.legs) == 1:
            continue
        lots = [by_key[leg.key] for leg in group.legs]
        shares = [abs(leg.qty) * leg.shares for leg in group.legs]
        if not (group.strategy == SPREAD and _pair_verticals(pairing, lots, shares, group.count)):
            members = [Member(lot, each) for lot, each in zip(lots, shares, strict=True)]
            alone = sum([member.lot.alone * member.shares for member in members])
            pairing.form(
                Pair(group.strategy, members, alone - group.requirement, None), group.count
            )


def _pair_verticals(pairing: Pairing, lots: list[Lot], shares: list[int], count: int) -> bool:
    """Does nothing if the spread mixes styles, or sets parts of one contract against two legs."""
    legs = [lot.leg for lot in lots]
    verticals = match(legs, list(range(len(lots))), [each * count for each in shares])
    for each in verticals:
        short, long = lots[each.short], lots[each.long]
        if each.shares % lcm(short.size, long.size) or short.leg.european != legs[0].european:
            return False
        if not offers.form_vertical(short, long, pairing.schedule):
            return False
    pool = pairing.pool_at(legs[0], min([leg.expiry for leg in legs if leg.qty > 0]))
    for each in verticals:
        pair = offers.vertical(lots[each.short], lots[each.long], pool)
        pairing.form(pair, each.shares // pair.members[0].shares)
    return True


def _is_among(pair: Pair, symbols: set[str]) -> bool:
    return pair.count > 0 and any(member.lot.leg.symbol in symbols for member in pair.members)


def _own_requirement(pair: Pair) -> int:
    """Of one unit, apart from any pool."""
    first = pair.members[0]
    if pair.pool is not None:
        return vertical(first.lot.leg, pair.members[1].lot.leg) * first.shares
    return sum([member.lot.alone * member.shares for member in pair.members]) - pair.saving


def _group(pair: Pair) -> Group:
    legs = [member.lot.leg.of_shares(member.shares) for member in pair.members]
    return Group(pair.strategy, legs, pair.count, _own_requirement(pair))


def _spreads(pairing: Pairing, pool: PairPool, symbols: set[str]) -> list[Group]:
    """The pool's verticals one by one if their requirements add up, and otherwise as one spread."""
    pairs = [pair for pair in pairing.pairs if pair.pool is pool and pair.count]
    shown = [pair for pair in pairs if _is_among(pair, symbols)]
    if not shown:
        return []
    lots: dict[Lot, int] = {}
    for pair in shown + [pair for pair in pairs if pair not in shown] if len(pairs) > 1 else []:
        for member in pair.members:
            lots[member.lot] = lots.get(member.lot, 0) + member.shares * pair.count
    count = gcd(*[shares // lot.size for lot, shares in lots.items()])
    if count:
        legs = [lot.leg.of_shares(shares // count) for lot, shares in lots.items()]
        whole = Group(SPREAD, legs, count, pairing.schedule.spread(legs))
        if whole.requirement * count < sum([_own_requirement(p) * p.count for p in pairs]):
            return [whole]
    return [_group(pair) for pair in shown]


def groups_with(pairing: Pairing, symbols: set[str]) -> list[Group]:
    """The groups that hold any of those symbols."""
    groups: list[Group] = []
    for pool in pairing.pools:
        groups += _spreads(pairing, pool, symbols)
    for pair in pairing.pairs:
        if pair.pool is None and _is_among(pair, symbols):
            groups.append(_group(pair))
    for lot in pairing.lots:
        if lot.free and lot.leg.symbol in symbols:
            groups.append(lone_group(lot.leg, lot.free // lot.size, pairing.schedule))
    return groups

"""Ties a new order to those that it replaces, excludes or waits for. See docs/orders.md.

This settles how much of it could fill now, which is all that the other rules judge.
`handlers.linked_orders` changes that as the orders fill and end.
"""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import (
    CORRECTABLE,
    Booked,
    Correctable,
    Execution,
    booked_by,
    booked_under,
    oldest_first,
)
from margingate.engine.accounts.working_order import (
    Links,
    WorkingLeg,
    WorkingOrder,
    exits_of,
    trading,
)
from margingate.engine.base.money import ONE
from margingate.engine.base.quantities import exactly, rounded_out
from margingate.engine.base.symbols import CALL, PUT, STOCK
from margingate.engine.messages.events import Order

# A late fill is matched to its chain for this many replaces. A quote may be replaced all day.
_EARLIER_IDS_KEPT: Final = 8


def _label(order: WorkingOrder) -> str:
    return "" if order.links is None else order.links.oco


def replaced_order(account: Account, request: Order) -> WorkingOrder | None:
    """The working order that this one replaces, if there is one with the same series and sides.

    An exchange replaces only size and price. If the legs differ, or the new order names another
    one-cancels-other label, both orders could fill.
    """
    old = account.working.get(request.replaces)
    if old is None or (request.oco and request.oco != _label(old)):
        return None
    sides = [
        sorted([(leg.symbol.text, leg.buys) for leg in o.legs]) for o in (old.request, request)
    ]
    return old if sides[0] == sides[1] else None


def link(account: Account, order: WorkingOrder, old: WorkingOrder | None, booked: Booked) -> None:
    """Sets the order's `links` and `one_of`, and each leg's `left`, `waiting` and `filled`."""
    request, links = order.request, Links()
    order.links, links.oco = links, request.oco
    if old is not None:
        _take_over(order, links, old)
    elif request.qty_is_total and request.replaces not in account.working:
        _count_fills_of_ended(account, order, links, booked)
    if request.qty_is_total:
        for leg in order.legs:
            busted = 0 if old is None else _busted(booked, account.name, links.earlier, leg)
            filled = max(0, leg.filled - busted)
            leg.left, leg.overstated = rounded_out(max(0, leg.exactly_left() - filled))
    if old is None and request.oco:
        for other in account.working.values():
            if _label(other) == request.oco:
                order.one_of = other.one_of
    parent = _parent(account, request, old)
    if parent is not None and _is_exit(order, parent):
        _wait(account, order, links, parent)


def _take_over(order: WorkingOrder, links: Links, old: WorkingOrder) -> None:
    """A replacement carries on the old order's label, and its count of what has filled."""
    order.one_of, links.oco = old.one_of, _label(old)
    earlier = [] if old.links is None else old.links.earlier
    links.earlier = [*earlier[1 - _EARLIER_IDS_KEPT :], old.request.id]
    for leg in order.legs:
        for like in old.legs:
            if like.instrument is leg.instrument:
                leg.filled = like.filled


def _busted(booked: Booked, account: str, chain: list[str], leg: WorkingLeg) -> int:
    """The millionths of the chain's fills in that leg that were busted, and not since corrected.

    The exchange takes those off what has filled, so a new total may trade them again.
    """
    qty = 0
    for id in chain:
        for room in booked_under(booked, account, id, CORRECTABLE):
            if isinstance(room, Correctable) and room.symbol == leg.instrument.symbol:
                qty += room.qty if room.buys == leg.buys else 0
    return max(0, qty) * ONE


def _count_fills_of_ended(
    account: Account, order: WorkingOrder, links: Links, booked: Booked
) -> None:
    """The replaced order has ended, as when its last fill overtook the replace."""
    links.earlier = [order.request.replaces]
    for _, fill in fills_of(booked, account.name, order.request.replaces):
        for leg in order.legs:
            if leg.instrument.symbol == fill.symbol:
                leg.filled += max(0, leg.signed(exactly(fill.qty, fill.overstated)))


def fills_of(booked: Booked, account: str, order: str) -> list[tuple[str, Execution]]:
    """An order's fills that stand, with their ids. It reads all that the account has booked."""
    found: list[tuple[str, Execution]] = []
    for id, latest in booked_by(booked, account):
        for fill in oldest_first(latest):
            if isinstance(fill, Execution) and fill.refers_to == order and not fill.busted:
                found.append((id, fill))
    return found


def _parent(account: Account, request: Order, old: WorkingOrder | None) -> WorkingOrder | None:
    """The newest working order in the parent's chain. A replaced exit need not name it again."""
    waits_for = 0 if old is None or old.links is None else old.links.waits_for
    if not (request.parent or waits_for):
        return None
    named = account.working.get(request.parent)
    if request.parent:
        waits_for = 0 if named is None else named.amend_group
    found: WorkingOrder | None = None
    for other in account.working.values():
        succeeds = other.links is not None and request.parent in other.links.earlier
        if other.amend_group == waits_for or succeeds:
            found = other
    return found


def _is_exit(order: WorkingOrder, parent: WorkingOrder) -> bool:
    """Whether each of its units undoes legs of one of the parent's, and bares none of the rest."""
    if any(leg.short or leg.effect == "open" for leg in order.request.legs):
        return False
    units, parent_units = order.units(), parent.units()
    kept = {leg.instrument: leg.signed(leg.qty // parent_units) for leg in parent.legs}
    for leg in order.legs:
        if kept.pop(leg.instrument, 0) != -leg.signed(leg.qty // units):
            return False
    shorts = [instrument.kind for instrument, qty in kept.items() if qty < 0]
    return not any(_closes_cover(leg, kind) for leg in order.legs for kind in shorts)


def _closes_cover(leg: WorkingLeg, short: int) -> bool:
    """Whether what the leg closes could be the hedge of a short position of that kind."""
    kind = leg.instrument.kind
    if kind == STOCK:
        return short == (PUT if leg.buys else CALL)
    if not leg.instrument.is_option:
        return True
    return not leg.buys and (kind == short or (kind == CALL and short != PUT))


def _opened(account: Account, parent: WorkingOrder) -> tuple[int, int]:
    """The units that the parent has opened and the account still holds, now and once it has filled.

    Both are in millionths.
    """
    units, step = parent.units(), 1 if len(parent.legs) == 1 else ONE
    now: list[int] = []
    once_filled: list[int] = []
    for leg in parent.legs:
        ratio, held = leg.qty // units, leg.signed(account.exact_position(leg.instrument))
        opened = min(leg.filled, max(0, held))
        now.append(opened // ratio)
        once_filled.append((opened + max(0, leg.exactly_left() - max(0, -held))) // ratio)
    return min(now) // step * step, min(once_filled) // step * step


def _wait(account: Account, order: WorkingOrder, links: Links, parent: WorkingOrder) -> None:
    """Sets aside the part of an exit that the parent has yet to open.

    Nothing is set aside if, with the parent's other exits, it would close more than that opens.
    """
    opened, once_filled = _opened(account, parent)
    exits = exits_of(account.orders().beside(order), parent.amend_group)
    size, unclaimed = order.units_left(), opened
    for leg in order.legs:
        rivals = trading(exits, leg.instrument)
        if size + rivals.most(lambda each: each.units_left() + each.units_waiting()) > once_filled:
            return
        unclaimed = min(unclaimed, max(0, opened - rivals.most(lambda each: each.units_left())))
    waiting, units = max(0, size - unclaimed), order.units()
    links.waits_for = parent.amend_group
    for leg in order.legs:
        leg.waiting = waiting * (leg.qty // units)
        leg.left, leg.overstated = rounded_out(leg.exactly_left() - leg.waiting)

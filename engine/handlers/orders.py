"""Orders: each rule in its turn, and then the answer."""

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.accounts.working_order import PastOrder, WorkingOrder
from margingate.engine.base.money import CENT, grouped
from margingate.engine.base.reasons import MARKET_ACCESS, Reason, rejects
from margingate.engine.base.times import SECOND
from margingate.engine.handlers.order_problem import OrderProblem
from margingate.engine.margin import ceilings
from margingate.engine.margin.methods import proven_floor
from margingate.engine.margin.problem import Problem
from margingate.engine.messages import encode
from margingate.engine.messages.events import Order
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.records.changes import OrderEnded, OrderPlaced, OrderRemembered
from margingate.engine.rules import closing_only
from margingate.engine.rules.auctions import check_mechanism
from margingate.engine.rules.complex_orders import check_route, shape
from margingate.engine.rules.credit_limits import line_in_doubt
from margingate.engine.rules.day_trading import check_pattern_minimum
from margingate.engine.rules.halts import check_halts
from margingate.engine.rules.identical_orders import check_identical
from margingate.engine.rules.listed_series import check_series
from margingate.engine.rules.live_check import check_live
from margingate.engine.rules.locates import check_locates
from margingate.engine.rules.market_access import (
    beyond_capacity,
    check_capacity,
    check_collar,
    check_rate,
    check_restricted,
    check_size,
    check_standing,
)
from margingate.engine.rules.market_makers import check_appointment
from margingate.engine.rules.option_levels import check_options_opened, lacks_cover
from margingate.engine.rules.order_prices import working_order
from margingate.engine.rules.position_effect import check_effect
from margingate.engine.rules.position_limits import check_limits
from margingate.engine.rules.shadow import in_shadow
from margingate.engine.rules.shadow_report import report_shadowed
from margingate.engine.rules.stale_prices import check_references
from margingate.engine.rules.suspect_prices import check_suspects
from margingate.engine.rules.ticks import check_tick
from margingate.engine.rules.time_in_force import check_until
from margingate.engine.rules.trading_hours import check_hours
from margingate.engine.rules.unknown_holdings import check_holdings_are_priced


def _check(
    state: PartitionState, account: Account, order: WorkingOrder, now: int, room: int
) -> None:
    """The rules that need no valuation, in the order in which their reasons are listed.

    The rest follow in `OrderProblem.work`: covered writing, margin, day trading, credit limits
    and expiry risk. `room` is the account's `ceilings.headroom`.
    """
    market = state.market
    terms, controls = market.rules.terms, account.controls
    check_halts(state, account, order)
    check_series(account, order)
    if order.request.until:
        check_until(market, order)
    check_effect(account, order)
    if controls.require_locate:
        check_locates(account, order)
    if controls.option_level is not None:
        check_options_opened(order, controls.option_level)
    check_tick(order)
    if order.request.mechanism:
        check_mechanism(terms, order)
    if order.opens or order.uncovers:
        check_references(market, order, now)
        check_suspects(market, account, order)
        if room < 0:
            check_holdings_are_priced(account, order)
        check_restricted(account, order)
        check_standing(market, account, order, room)
        check_pattern_minimum(terms, account, order)
    check_size(market, account, order)
    check_collar(terms, account, order)
    check_rate(account, order, now)
    if controls.max_identical_orders is not None:
        check_identical(account, order, controls.max_identical_orders, now)
    check_capacity(terms, account, order)
    check_limits(market, account, order)
    check_hours(market, order, now)
    check_appointment(account, order)
    if len(order.legs) > 1:
        check_route(terms, order)


def examine(
    state: PartitionState, account: Account, order: WorkingOrder, now: int
) -> OrderProblem | None:
    """Runs the rules that need no valuation, and adds their reasons to the order.

    Returns the margin problem that is left. That is None if the order is already rejected, or if
    the ceilings, or what its method keeps of the account, settle it.
    """
    if not order.legs:
        return None
    room = ceilings.headroom(account)
    on_pricing = len(order.reasons)
    closing_only.suspect_uncovering(order)
    _check(state, account, order, now, room)
    # If it was rejected on suspicion of uncovering a short, find out for sure and check again.
    if order.reasons and closing_only.turns_on_uncovering(order, order.reasons[on_pricing:]):
        closing_only.confirm_uncovering(state.market, account, order, now)
        del order.reasons[on_pricing:]
        _check(state, account, order, now, room)
    if order.reasons and rejects(order.reasons):
        return None
    if order.links is not None and not order.units_left():
        return None  # none of it can fill until its parent does, or its chain has filled it all
    if account.controls.option_level is not None and lacks_cover(state.market, account, order, now):
        return None
    if (credit_line := line_in_doubt(state.market, account, order, now)) is not None:
        return OrderProblem(state, account, order, now, None, credit_line)
    # The cheap proofs speak only of margin, so accounts with further rules can't use them.
    plain = not (account.is_pattern_trader or account.controls.covered_only)
    if plain and room >= 0 and (room := ceilings.headroom_after(account, order, room)) >= 0:
        order.passes_by("ceilings", room * CENT)
        return None
    if plain and check_live(state.market, account, order):
        return None
    if plain and (floor := proven_floor(state.market, account, order)) is not None:
        order.passes_by("running sums", floor.excess)
        order.equity = floor.equity
        return None
    return OrderProblem(state, account, order, now)


def shape_of(state: PartitionState, order: WorkingOrder) -> encode.Shape | None:
    return shape(state.market.rules.terms, order) if len(order.legs) > 1 else None


def remembered_order(
    state: PartitionState, account: Account, id: str, now: int
) -> PastOrder | None:
    past = account.past.get(id)
    if past is None or now - past.at > state.market.rules.terms.order_memory_s * SECOND:
        return None
    return past


def _unchecked(
    state: PartitionState, account: Account, request: Order, amend_group: int
) -> WorkingOrder:
    """An order in shadow mode that gets no check but the kill switch."""
    order = working_order(state, account, request, amend_group)
    order.reasons.clear()
    check_halts(state, account, order)
    return order


def _answer_repeat(state: PartitionState, account: Account, request: Order, out: Outcome) -> bool:
    """Answer an order whose id is in use, and say whether it was one.

    The same order again gets the same answer, unless it was accepted and has since ended.
    """
    working = account.working.get(request.id)
    past = remembered_order(state, account, request.id, out.now) if working is None else None
    if working is None and past is None:
        return False
    text = f"The id {request.id} was already used for another order."
    reasons: list[Reason] | None = None
    fields: encode.Shape | None = None
    if working is not None and working.request.content() == request.content():
        reasons, fields = working.reasons, shape_of(state, working)
    elif past is not None and not past.content:
        text = f"The order {request.id} came after its own cancel."
        reasons = [Reason("stale_order", MARKET_ACCESS, text)]
    elif past is not None and past.content == request.content():
        text = f"The order {request.id} was accepted before and has since ended."
        if past.reasons is not None:
            reasons = past.reasons
            fields = shape_of(state, working_order(state, account, request, 0))
    if reasons is None:
        reasons = [Reason("duplicate_id", MARKET_ACCESS, text)]
    # A true repeat of an order that was flagged has been reported already.
    is_new_fault = bool(account.controls.shadow) and rejects(reasons)
    if is_new_fault:
        reasons = in_shadow(account, _unchecked(state, account, request, 0).reasons + reasons)
    encode.decision(out, request, account.group.name, reasons, fields)
    if is_new_fault:
        report_shadowed(state.market, account, request, reasons, out)
    return True


def unknown_account(name: str) -> Reason:
    return Reason("unknown_account", MARKET_ACCESS, f"The account {name} has not been opened.")


def place(account: Account, order: WorkingOrder, out: Outcome) -> None:
    """A replacement whose total has filled already is accepted, as in FIX, and ends at once."""
    out.changes.append(OrderPlaced(account, order))
    if order.links is not None and not (order.units_left() or order.units_waiting()):
        out.changes.append(OrderEnded(account.name, order.request.id))


def _conclude(state: PartitionState, account: Account, order: WorkingOrder, out: Outcome) -> None:
    request, reasons = order.request, order.reasons
    works = not (reasons and rejects(reasons))
    if not works and account.controls.shadow:
        reasons[:] = in_shadow(account, reasons)
        works = not (rejects(reasons) or beyond_capacity(state.market.rules.terms, account, order))
    if not works:
        out.changes.append(
            OrderRemembered(account.name, request.id, request.content(), reasons, out.now)
        )
    else:
        place(account, order, out)
    out.judged = order
    encode.decision(out, request, account.group.name, reasons, shape_of(state, order))
    report_shadowed(state.market, account, request, reasons, out)


def decide_order(
    state: PartitionState, request: Order, out: Outcome, solved: Problem | None
) -> Problem | None:
    """Returns a problem if it needs the solver, and is then called again with it `solved`."""
    account = state.accounts.get(request.account)
    if account is None:
        encode.decision(out, request, "", [unknown_account(request.account)])
        return None
    problem: OrderProblem | None
    if isinstance(solved, OrderProblem) and solved.holds_for(state, account):
        problem, order = solved, solved.order
    elif _answer_repeat(state, account, request, out):
        return None
    else:
        order = working_order(state, account, request, out.sequence + 1)
        problem = examine(state, account, order, out.now)
    if problem is not None:
        if not problem.attempt():
            return problem
        problem.keep(out)
        order.reasons[:0] = problem.reasons
    _conclude(state, account, order, out)
    return None


def shed_order(state: PartitionState, request: Order, out: Outcome, waited_us: int) -> None:
    """Reject, unchecked, an order that waited too long. A repeat still gets its answer."""
    account = state.accounts.get(request.account)
    if account is None:
        encode.decision(out, request, "", [unknown_account(request.account)])
    elif not _answer_repeat(state, account, request, out):
        order = WorkingOrder(request, [], 0)
        if account.controls.shadow:
            order = _unchecked(state, account, request, out.sequence + 1)
        text = (
            f"The order waited {grouped(waited_us)} seconds, too long for its answer to be of use."
        )
        order.reasons.append(Reason("stale_order", MARKET_ACCESS, text))
        _conclude(state, account, order, out)

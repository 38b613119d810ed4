"""Events that set a quantity in an account: a position, an escrow or a basket."""

from margingate.engine.accounts.booked import BookedEvent
from margingate.engine.accounts.marks import is_impossible, mark_of
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import NO_PRICE, ONE, decimal
from margingate.engine.base.quantities import exactly
from margingate.engine.base.reasons import Refusal
from margingate.engine.base.symbols import FUTURE
from margingate.engine.handlers.actions import earlier_terms
from margingate.engine.handlers.booking import Booking
from margingate.engine.handlers.prices import check_bill_price
from margingate.engine.handlers.repeats import is_new, own_day
from margingate.engine.messages import encode
from margingate.engine.messages.events import Quantity
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.records.changes import BasketSet, EscrowSet
from margingate.engine.rules.suspect_transfers import check_lateness, check_size


def decide_setting(state: PartitionState, event: Quantity, out: Outcome) -> None:
    """A position, escrow or basket. They often come in runs, so margin waits for the next sweep."""
    account, symbol, market = state.account_of(event), event.symbol.text, state.market
    if event.type == "basket":
        product = market.product(symbol)
        if event.qty and (product is None or not product.components or not product.cash_settled):
            text = f"{symbol} is no index with `components`; give them in a product event first"
            raise Refusal("unknown_product", text)
    elif event.symbol.kind == FUTURE and event.qty and event.price == NO_PRICE:
        future = market.named(symbol)
        if future.mark == NO_PRICE and not account.position(future):
            raise Refusal("no_price", f"{symbol} has no price yet, so give its entry 'price'")
    elif event.price != NO_PRICE:
        check_bill_price(market.named(symbol), event.price)
    booked = BookedEvent(event.type, own_day(state, event), symbol, event.qty, event.price)
    booked.overstated = event.overstated
    if not is_new(state, account, event, booked, out):
        return
    event = earlier_terms.quantity_now(market, event)
    symbol = event.symbol.text
    if event.type == "position":
        booking = Booking(state.market, account)
        instrument = market.named(symbol)
        booking.transfer(instrument, event.qty, event.price, event.ts, event.overstated)
        booking.post(out)
        held = account.exact_position(instrument)
        if added := exactly(event.qty, event.overstated) - held:
            check_lateness(state, account, event, out)
            if held:  # a first load of the books would otherwise alert on every large holding
                mark = max(event.price, mark_of(market, instrument, account.holding(instrument)))
                check_size(state, account, event, added * instrument.multiplier * mark // ONE, out)
        if is_impossible(market, instrument, event.price):
            text = f"{symbol} is booked, but can't be worth {decimal(event.price, 2)}."
            encode.alert(out, "suspect_price", text, account.name, account.group.name, event.id)
    elif event.type == "escrow":
        out.changes.append(EscrowSet(account.name, symbol, event.qty))
    else:
        out.changes.append(BasketSet(account.name, symbol, event.qty))
    out.urgent, out.margin_waits = event.id, True

"""Raises house rates during the day, for the firm, a root or an account."""

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.reasons import Refusal
from margingate.engine.messages.events import HouseRatesChange
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.market import Market
from margingate.engine.records.changes import HouseRatesSet
from margingate.engine.reference.loosening import below_minimum
from margingate.engine.reference.products import SourcedValue
from margingate.engine.reference.term_sheets import TermSheet


def _least(market: Market, event: HouseRatesChange) -> TermSheet:
    """The exchange's rates for the root. For all roots, the lowest that any product has."""
    products = list(market.rules.products.values())
    if event.root:
        product = market.product(event.root)
        if product is None:
            raise Refusal("unknown_product", f"{event.root} is not a listed product")
        products = [product]
    return market.rules.catalogue.minimums(products)


def checked_change(state: PartitionState, event: HouseRatesChange) -> HouseRatesSet:
    """Raises Refusal for a scope that doesn't exist, or a rate below the exchange's."""
    if event.account and state.group_of(event.account) is None:
        raise Refusal("unknown_account", f"account {event.account} has not been opened")
    house = {key: SourcedValue(rate, "") for key, rate in event.rates.items()}
    least = _least(state.market, event)
    for key, fault in below_minimum(house, least, event.root or "any product"):
        raise Refusal("bad_event", f"the house rate '{key}' of {fault}")
    return HouseRatesSet(event.account, event.root, list(event.rates), list(event.rates.values()))


def decide_house_rates(state: PartitionState, event: HouseRatesChange, out: Outcome) -> None:
    out.changes.append(checked_change(state, event))
    out.sweeps = event.id

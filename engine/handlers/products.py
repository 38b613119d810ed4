"""Lists a product, or changes its terms."""

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.reasons import Refusal
from margingate.engine.messages import encode
from margingate.engine.messages.events import Listing
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.records.changes import ProductListed
from margingate.engine.reference.directory import Directory
from margingate.engine.reference.listing import ProductTerms
from margingate.engine.reference.loosening import below_minimum, loosened
from margingate.engine.reference.products import Product
from margingate.engine.reference.term_sheets import HOUSE_PREFIX, within


def decide_product(state: PartitionState, event: Listing, out: Outcome) -> None:
    market, directory = state.market, state.market.master.directory
    terms = event.terms.after(market.master.listings.get(event.terms.root))
    try:
        _check_house_rates(directory, event.terms, directory.define(terms))
    except ValueError as fault:
        raise Refusal("bad_event", str(fault)) from None
    out.changes.append(ProductListed(terms))
    if state.partition == 0:  # every partition reads the event, and the firm needs one alert
        after = directory.after(terms)
        before = {
            root: directory.find(root) or market.master.in_force.product(root) for root in after
        }
        if changes := loosened(directory, before, after):
            text = f"A product event for {terms.root} loosens these terms. {changes}"
            encode.alert(out, "terms_loosened", text, "", "", event.id)


def _check_house_rates(directory: Directory, terms: ProductTerms, product: Product) -> None:
    """A firm may ask more margin than the exchange does, but never less."""
    if house := within(terms.sheet(), HOUSE_PREFIX):
        least = directory.catalogue.minimums([product])
        for key, fault in below_minimum(house, least, product.root):
            raise ValueError(f"the house rate '{key}' of {fault}")

"""A firm may ask more margin than the exchange, never less. An exemption only raises a limit."""

from datetime import date

from margingate.engine.reference.directory import Directory
from margingate.engine.reference.kinds import suggestion
from margingate.engine.reference.loading.errors import Place
from margingate.engine.reference.loading.layers import Layer
from margingate.engine.reference.loosening import below_minimum
from margingate.engine.reference.product_books import MARKET
from margingate.engine.reference.products import Product
from margingate.engine.reference.rule_book import RuleBook
from margingate.engine.reference.term_sheets import TermSheet, number


def check_firm(firm: Layer, editions: list[tuple[date, RuleBook]]) -> None:
    latest = editions[-1][1]
    for first_day, rules in editions:
        when = "" if first_day == date.min else f" from {first_day}"
        if firm.house_rates:
            _check_house_rates(firm, rules, editions[0][1], when)
    for account, root in firm.house_rates:
        if root:
            _listed(latest, root, firm.places["house_rates", account, root])
    directory = Directory(latest.catalogue, latest.products)
    for (group, root), granted in firm.exemptions.items():
        place = firm.places["exemption", group, root]
        _check_exemption(directory.with_shared_limits(_listed(latest, root, place)), granted, place)


def _listed(rules: RuleBook, root: str, place: Place) -> Product:
    product = rules.product(root)
    if product is None:
        raise place.error(f"{root} is not a listed product{suggestion(root, rules.roots())}")
    return product


def _check_house_rates(firm: Layer, rules: RuleBook, first: RuleBook, when: str) -> None:
    lowest = rules.catalogue.minimums(rules.products.values())
    for (account, root), house in firm.house_rates.items():
        product = rules.product(root) if root else None
        if root and product is None:
            continue
        least = rules.catalogue.minimums([product]) if product else lowest
        if (earlier := first.product(root)) is not None and _is_todays_market(rules, first, root):
            least = first.catalogue.minimums([earlier])
        for key, fault in below_minimum(house, least, f"{root or 'any product'}{when}"):
            raise (firm.places["house_rates", account, root] / key).error(fault)


def _is_todays_market(rules: RuleBook, first: RuleBook, root: str) -> bool:
    """Whether no book but the market's has spoken of the root since the first edition.

    Settings that were right before that book came still load, and the higher rate is charged.
    """
    later = [
        book for book in rules.catalogue.books if book.owner != MARKET and root in book.products
    ]
    return all(any(book is each for each in first.catalogue.books) for book in later)


def _check_exemption(product: Product, granted: TermSheet, place: Place) -> None:
    if product.underlying != product.root:
        raise place.error(f"{product.root} counts with its underlying: name {product.underlying}")
    for key in sorted(granted):
        usual = getattr(product, key)
        if usual == 0:
            raise (place / key).error(f"{product.root} has no such limit to be exempt from")
        if number(granted, key) < usual:
            raise (place / key).error(
                f"an exemption can't be below {product.root}'s own limit of {usual:,}"
            )

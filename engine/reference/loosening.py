"""Which of a product's new terms ask less margin or let more through, for `terms_loosened`."""

from collections.abc import Callable
from typing import Any, Final

from margingate.engine.reference import keys
from margingate.engine.reference.catalogue import Catalogue
from margingate.engine.reference.deliverables import adjustment_of
from margingate.engine.reference.directory import SHARED_LIMITS, Directory
from margingate.engine.reference.products import Product, Steps, Value
from margingate.engine.reference.term_sheets import TermSheet, number

_KINDS: Final = {**keys.PRODUCT, **keys.EXCHANGE_RATES}


def _fell(before: Any, after: Any) -> bool:
    return bool(after < before)


def _rose(before: Any, after: Any) -> bool:
    return bool(after > before)


def _any_rose(before: Any, after: Any) -> bool:
    return any(offset > before.get(group, 0) for group, offset in after.items())


def _changed(before: Any, after: Any) -> bool:
    return bool(after != before)


def _newly_given(before: Any, after: Any) -> bool:
    return bool(after and after != before)


def _lifted(before: Any, after: Any) -> bool:
    """A limit of 0 is none."""
    return bool(before and (after > before or not after))


def _finer(old: Steps, new: Steps) -> bool:
    for boundary in (old.boundary, new.boundary):
        for price in (boundary - 1, boundary, boundary + 1):
            if price > 0 and old.at(price) and (not new.at(price) or new.at(price) % old.at(price)):
                return True
    return False


# How each term loosens. Where any change does, it favours some positions and costs others. Keys
# that are not here, such as `otc` and `high_cap`, loosen only through the rates that they set.
_LOOSENS: Final[dict[str, Callable[[Any, Any], bool]]] = {
    "underlying": _changed,
    "multiplier": _fell,
    "deliverable": _changed,
    "future_multiplier": _fell,
    "leverage": _fell,
    **dict.fromkeys(keys.HOUSE_RATES, _fell),
    "calendar_rate": _fell,
    "calendar_spreads": _rose,
    "loan_value": _rose,
    **dict.fromkeys(SHARED_LIMITS, _lifted),
    "class_group": _newly_given,
    "product_group": _newly_given,
    "offset": _rose,
    "portfolio_groups": _any_rose,
    "components": _newly_given,
    "max_price_age_s": _rose,
    "style": _changed,
    "am_settled": _changed,
    "priced_on_futures": _changed,
    "indicative_values": _newly_given,
    "ticks": _finer,
    "strikes": _finer,
    "opens": _fell,
    "closes": _rose,
    "default_volatility": _fell,
    "interest_rate": _changed,
    "dividend_rate": _changed,
}


def _in_force(catalogue: Catalogue, product: Product) -> dict[str, Value]:
    sheet = catalogue.sheet(product.stated)
    sheet.update(catalogue.charged(product.root, sheet, ""))
    terms = {key: entry.value for key, entry in sheet.items()}
    for key in ("underlying", "loan_value", "product_group", "am_settled", "priced_on_futures"):
        terms[key] = getattr(product, key)  # a sheet may lack these, or give only a part
    terms["deliverable"] = {"shares": product.deliverable.shares, "cash": product.deliverable.cash}
    terms["class_group"] = product.class_group
    terms["portfolio_groups"] = dict(product.portfolio_groups)
    terms["offset"] = product.offset if product.product_group else 0
    return terms


def loosening(directory: Directory, before: Product, after: Product) -> list[str]:
    """Each term of one product that loosens, in words."""
    old, new = _in_force(directory.catalogue, before), _in_force(directory.catalogue, after)
    found = [key for key, loosens in _LOOSENS.items() if loosens(old[key], new[key])]
    if "deliverable" in found and adjustment_of(before) == adjustment_of(after):
        found.remove("deliverable")  # it only followed the multiplier
    # Limits count standard contracts, so a larger standard contract makes room for more minis.
    has_minis = before.root == before.underlying and len(directory.family(before.root)) > 1
    if after.multiplier > before.multiplier and has_minis:
        found.append("multiplier")
    words = [f"{k} from {_KINDS[k].show(old[k])} to {_KINDS[k].show(new[k])}" for k in found]
    if before.cash_settled != after.cash_settled:
        words.append(f"class from {before.category} to {after.category}")
    return words


def loosened(
    directory: Directory, before: dict[str, Product | None], after: dict[str, Product | None]
) -> str:
    """In sentences, or "" if nothing is. Products that loosen alike share one."""
    roots: dict[str, list[str]] = {}
    for root, new in after.items():
        old = before[root]
        if old is not None and new is None:
            roots.setdefault("no longer listed, as it contradicts these terms", []).append(root)
        elif old and new and old.stated != new.stated and (words := loosening(directory, old, new)):
            roots.setdefault(", ".join(words), []).append(root)
    return " ".join([f"{', '.join(alike)}: {what}." for what, alike in roots.items()])


def below_minimum(house: TermSheet, least: TermSheet, subject: str) -> list[tuple[str, str]]:
    """The house rates that ask less than the exchange, each with the words that refuse it."""
    faults = []
    for key in sorted(house):
        if number(house, key) < number(least, key):
            kind = keys.HOUSE_RATES[key]
            minimum = f"{kind.show(least[key].value)} ({least[key].source})"
            words = f"{kind.show(house[key].value)} is below the exchange's minimum for {subject}"
            faults.append((key, f"{words}, {minimum}"))
    return faults

"""Builds a product from what is said of it, of its underlying and of its category."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Final

from margingate.engine.reference import building
from margingate.engine.reference.product_books import (
    ProductBook,
    books_sheet,
    circulars_sheet,
    defines,
)
from margingate.engine.reference.products import Product, Rates
from margingate.engine.reference.rates import exchange_rates, raised, to_rates
from margingate.engine.reference.report_terms import ReportedTerms, group_terms, nature
from margingate.engine.reference.reports import RANGE_KEYS, ReportedGroup, Reports
from margingate.engine.reference.term_sheets import (
    HOUSE_PREFIX,
    RATES,
    TermSheet,
    amended,
    flag,
    number,
    only,
    restated,
    text,
    within,
)

CATEGORIES: Final = ("equity", "broad_etf", "narrow_etf", "broad_index", "narrow_index")
MARGIN_RULE: Final = "Cboe Rule 12.3"  # each reason cites its own paragraph of it
# The terms of a contract, which another class on the same underlying does not take over.
CONTRACT_KEYS: Final = (
    "underlying",
    "multiplier",
    "deliverable",
    "style",
    "otc",
    "am_settled",
    "settlement_symbol",
    "ticks",
    "strikes",
    "components",
)


@dataclass(frozen=True)
class Catalogue:
    defaults: TermSheet
    categories: dict[str, TermSheet]
    high_cap: TermSheet
    books: list[ProductBook]  # in the order in which they are laid down
    firm: dict[str, TermSheet]  # the `[product]` tables of the settings
    firm_limits: list[str]  # the limits that the settings give to a whole class, or to all
    reports: Reports
    house_rates: dict[tuple[str, str], TermSheet]  # by account and root; "" is any
    # A cache for the whole process: each root's latest product, after what it was built from.
    built: dict[str, tuple[TermSheet, Product | None, Product]] = field(
        default_factory=dict, repr=False, compare=False
    )

    # Two more, for `described` and `listed_product`.
    sheets: dict[str, TermSheet] = field(default_factory=dict, repr=False, compare=False)
    found: dict[str, Product] = field(default_factory=dict, repr=False, compare=False)

    def with_reports(self, reports: Reports) -> "Catalogue":
        return replace(self, reports=reports, built={}, sheets={}, found={})

    def described(self) -> dict[str, TermSheet]:
        """The roots with a table of their own. The thousands in lists and reports have none."""
        if not self.sheets:
            roots = {root for book in self.books for root in book.products}.union(self.firm)
            self.sheets.update({root: self.stated(root, {}) for root in sorted(roots)})
        return self.sheets

    def listed_roots(self) -> set[str]:
        return {root for book in self.books for root in book.lists}.union(self.reports.roots())

    def is_listed(self, root: str) -> bool:
        in_lists = any(root in book.lists for book in self.books)
        return in_lists or self.reports.product(root) is not None

    def stated(self, root: str, event: TermSheet) -> TermSheet:
        """What the books, the reports, the settings and an event say of the product itself."""
        firm = self.firm.get(root, {})
        sheet = books_sheet(self.books, root, defines(firm) or defines(event), self.firm_limits)
        if self.reports.sections:
            sheet = self._reported(root, sheet, {**firm, **event})
        return amended(amended(sheet, firm), event)

    def _reported(self, root: str, booked: TermSheet, own: TermSheet) -> TermSheet:
        reported = self.reports.product(root)
        name = text(booked, "product_group") if reported is None else reported.product_group
        group = self.reports.group(name)
        if group is None and reported is not None:
            group = self._listed_group(name)
        if not defines(booked):
            kind = only(own, ("class", "underlying", "high_cap"))
            if not defines(kind) and reported is not None:
                kind = nature(reported, group)
            if not defines(kind):
                return booked
            booked = {**kind, **booked}
        rules = self.sheet(booked) if "class" in booked else self.defaults
        terms = ReportedTerms(booked, rules, circulars_sheet(self.books, root))
        offsets = group_terms(self.reports, name)
        if reported is not None:
            offsets = self.product_group_terms(name)
        return terms.take(self.reports, root, group, offsets)

    def _listed_group(self, name: str) -> ReportedGroup | None:
        """A product group as the lists have it, for want of OCC's report on the groups."""
        for book in reversed(self.books):
            if name in book.product_groups:
                sheet = self.sheet(book.product_groups[name])
                row = [
                    name,
                    number(sheet, "offset"),
                    *[number(sheet, RATES + k) for k in RANGE_KEYS],
                ]
                return ReportedGroup(f"the built-in terms of product group {name}", row)
        return None

    def listed_product(self, root: str) -> Product | None:
        """One that a list or a report has, before any event. It is built when first asked for."""
        product = self.found.get(root)
        if product is None and self.is_listed(root):
            try:
                product = self.found[root] = self.build(root, self.stated(root, {}), None)
            except ValueError:
                return None  # the firm's terms for its whole class contradict it
        return product

    def class_group_terms(self, name: str) -> TermSheet:
        """OCC's name for a class group, which may be called by a member, and its product group."""
        member = self.stated(name, {})
        if not text(member, "class_group"):
            member = self.stated(self._member_of(name), {})
        return only(member, ("class_group", "product_group")) if text(member, "class_group") else {}

    def _member_of(self, class_group: str) -> str:
        for book in self.books:
            for root, listed in book.lists.items():
                if listed.class_group == class_group:
                    return root
        return self.reports.member_of(class_group)

    def product_group_terms(self, name: str) -> TermSheet:
        """The offsets of one of OCC's product groups."""
        terms: TermSheet = {}
        for book in self.books:
            terms.update(only(book.product_groups.get(name, {}), ("offset", "portfolio_groups")))
        return {**terms, **group_terms(self.reports, name)}

    def sheet(self, stated: TermSheet) -> TermSheet:
        """Every term of a product. The particular overrides the general."""
        category = text(stated, "class")
        sheet = {**self.defaults, **self.categories[category]}
        if category.startswith("broad") and flag({**sheet, **stated}, "high_cap"):
            sheet.update(self.high_cap)
        sheet.update(stated)
        return sheet

    def minimums(self, products: Iterable[Product]) -> TermSheet:
        """The exchange's rates. Of several products, the lowest that any has."""
        sheets = [exchange_rates(self.sheet(product.stated)) for product in products]
        return {key: min(sheets, key=lambda sheet: number(sheet, key))[key] for key in sheets[0]}

    def house(self, root: str, underlying: str, account: str) -> TermSheet:
        """The highest of the house rates that bear on the product."""
        house: TermSheet = {}
        for holder in ("", account):
            for scope in ("", underlying, root):
                more = self.house_rates.get((holder, scope), {})
                house = raised({**more, **house}, more)
        return house

    def charged(self, root: str, sheet: TermSheet, account: str) -> TermSheet:
        """The exchange's rates, raised by the house rates of the settings and of events."""
        rates = raised(exchange_rates(sheet), self.house(root, text(sheet, "underlying"), account))
        return raised(rates, within(sheet, HOUSE_PREFIX))

    def rates(self, root: str, sheet: TermSheet, account: str) -> Rates:
        least, rates = exchange_rates(sheet), self.charged(root, sheet, account)
        sources = [s for s in least["basic"].source.split("; ") if not s.startswith(MARGIN_RULE)]
        sources += [] if rates == least else ["house rates"]
        found = to_rates(rates, least, number(sheet, "calendar_rate"), "; ".join(sources))
        return found if flag(sheet, "calendar_spreads") else replace(found, calendar_spreads=False)

    def build(self, root: str, own: TermSheet, underlying: Product | None) -> Product:
        """Raises ValueError, with the cause, for terms that can't be."""
        stated = own if underlying is None else _inherited(underlying, own)
        if text(stated, "class") not in CATEGORIES:
            raise ValueError(f"{root} needs a class, one of {', '.join(CATEGORIES)}")
        sheet = self.sheet(stated)
        source = (own["class"] if "class" in own else own["underlying"]).source
        rates, series = self.rates(root, sheet, ""), self.reports.series(root)
        product = building.product_of(root, source, sheet, stated, rates, series)
        building.check(product)
        if underlying is not None:
            building.check_underlying(product, underlying)
        return product


def _inherited(underlying: Product, own: TermSheet) -> TermSheet:
    """A class such as a mini has its underlying's category, leverage, limits and rates."""
    nature = {key: entry for key, entry in underlying.stated.items() if key not in CONTRACT_KEYS}
    stated = restated(nature, own)
    for key, entry in nature.items():
        if key.startswith(HOUSE_PREFIX) and number(nature, key) > number(stated, key):
            stated[key] = entry  # the highest house rate applies
    return stated

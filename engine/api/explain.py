"""The rules that bear on one symbol, for people to read."""

from dataclasses import dataclass
from typing import Any, cast

from margingate.engine.base.calendar import Closures, last_trading_day, settlement_day
from margingate.engine.base.money import ONE
from margingate.engine.base.symbols import FUTURE, Symbol, future_symbol, parse_symbol
from margingate.engine.reference import keys
from margingate.engine.reference.directory import SHARED_LIMITS
from margingate.engine.reference.kinds import MINUTE, NAME, Amount, Kind, suggestion
from margingate.engine.reference.products import Product, SourcedValue
from margingate.engine.reference.rates import RANGES
from margingate.engine.reference.rule_book import RuleBook
from margingate.engine.reference.term_sheets import GROUP_KEYS, TermSheet

_KINDS = {**keys.PRODUCT, **keys.EXCHANGE_RATES, **keys.HOUSE, **keys.EXCHANGE, **keys.LIMITS}
_MODEL = (*GROUP_KEYS, "default_volatility", "interest_rate", "dividend_rate")


@dataclass(frozen=True)
class Rule:
    key: str
    value: Any  # for JSON: a number or a switch where the rule is one, else its text
    text: str
    source: str


@dataclass(frozen=True)
class Explanation:
    symbol: str
    root: str
    version: str
    sections: dict[str, list[Rule]]


def explain(rules: RuleBook, spelling: str, account: str) -> Explanation:
    """Raises ValueError, with the cause, for a symbol of no known product."""
    symbol = parse_symbol(spelling)
    product = rules.product(symbol.root)
    if product is None:
        advice = suggestion(symbol.root, rules.roots()) or "; add it in the settings"
        raise ValueError(f"{symbol.root} is not a listed product{advice}")
    sheet = rules.catalogue.sheet(product.stated)
    rates = rules.catalogue.charged(product.root, sheet, account)
    if sheet["loan_value"].value and not product.loan_value:
        sheet["loan_value"] = SourcedValue(False, rates["long_dated"].source)
    if not product.loan_value:
        del rates["long_dated"]
    terms = {key: sheet[key] for key in keys.PRODUCT if key in sheet and sheet[key].value != {}}
    if (series := product.series) is not None:
        terms["listed_series"] = SourcedValue(len(series.names), series.source)
    sections = {
        "Series": _series(symbol, product, rules.closures),
        "Limits": _take(terms, SHARED_LIMITS),
        "Portfolio margin and risk-based haircuts": _take(rates, RANGES) | _take(terms, _MODEL),
        "Haircuts by strategy": _take(rates, ("haircut",)),
        "Strategy-based margin": rates | _take(terms, ("loan_value", "calendar")),
        "Contract": terms,
        "Order limits (SEC Rule 15c3-5)": _controls(rules, account),
        "All products": rules.term_sheet,
    }
    titles = ["Series", "Contract", "Limits", "Strategy-based margin", *sections]
    listed = {title: _rules(sections[title]) for title in titles if sections[title]}
    return Explanation(symbol.text, product.root, rules.version, listed)


def _take(sheet: TermSheet, prefixes: tuple[str, ...]) -> TermSheet:
    """Removes these keys from the sheet, so that no rule is listed under two headings."""
    return {key: sheet.pop(key) for key in list(sheet) if key.startswith(prefixes)}


def _series(symbol: Symbol, product: Product, closures: Closures) -> TermSheet:
    if symbol.kind == FUTURE or symbol.expiry is None:
        return {}
    reference = product.underlying
    if product.priced_on_futures:
        reference = future_symbol(product.underlying, symbol.expiry)
        if indicative := product.indicative_values.get(symbol.expiry.year):
            reference += f", until it trades {indicative}"
    calendar = "the exchange's calendar"
    last_day = last_trading_day(symbol.expiry, product.am_settled, closures)
    return {
        "reference_price": SourcedValue(reference, product.source),
        "last_trading_day": SourcedValue(last_day, calendar),
        "settlement_day": SourcedValue(settlement_day(symbol.expiry, closures), calendar),
    }


def _controls(rules: RuleBook, account: str) -> TermSheet:
    holders = {
        "the firm's settings": rules.controls,
        f"the firm's settings for {account}": rules.account_controls.get(account),
    }
    return {
        key: SourcedValue(value, source)
        for source, controls in holders.items()
        for key in keys.LIMITS
        if (value := getattr(controls, key, None)) is not None
    }


def _rules(sheet: TermSheet) -> list[Rule]:
    order = {key: index for index, key in enumerate(_KINDS)}
    in_order = sorted(sheet, key=lambda key: order.get(key, 0))
    return [_rule(key, sheet[key], _KINDS.get(key, NAME)) for key in in_order]


def _rule(key: str, entry: SourcedValue, kind: Kind) -> Rule:
    text = kind.show(entry.value)
    value = entry.value if isinstance(entry.value, int | list) and kind is not MINUTE else text
    number = cast(int, value) / ONE if isinstance(kind, Amount) else value
    return Rule(key, number, text, entry.source)

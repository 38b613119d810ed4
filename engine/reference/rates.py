"""From the exchange's percentages to those that one product pays."""

from typing import Any, Final

from margingate.engine.base.money import ONE, divide_up
from margingate.engine.reference.products import Range, Rates, SourcedValue
from margingate.engine.reference.term_sheets import RATES, TermSheet, flag, number, within

LEVERAGED: Final = ("long_stock", "short_stock", "basic", "minimum", "hedge", "collar")
RANGES: Final = ("portfolio", "market_maker", "broker_dealer")


def exchange_rates(sheet: TermSheet) -> TermSheet:
    """The least that a product may be charged, by the bare names of the rates."""
    rates = within(sheet, RATES)
    cap, otc_basic = rates.pop("leverage_cap"), rates.pop("otc_basic")
    if flag(sheet, "otc"):
        rates["basic"] = otc_basic
    if flag(sheet, "inverse"):
        # The fund falls as far as its index rises.
        for name in RANGES:
            rates[name + "_down"], rates[name + "_up"] = rates[name + "_up"], rates[name + "_down"]
    leverage = number(sheet, "leverage")
    if leverage != ONE:
        most = number(sheet, RATES + "leverage_cap")
        for name in LEVERAGED:
            _multiply(rates, name, leverage, most, cap.source)
        for name in RANGES:
            _multiply(rates, name + "_down", leverage, ONE, cap.source)
            _multiply(rates, name + "_up", leverage, None, cap.source)
    return rates


def _multiply(rates: TermSheet, name: str, leverage: int, most: int | None, source: str) -> None:
    """RG09-97: the usual percentage times the leverage."""
    rate = divide_up(number(rates, name) * leverage, ONE)
    rates[name] = SourcedValue(
        rate if most is None else min(rate, most), f"{rates[name].source}; {source}"
    )


def raised(rates: TermSheet, house: TermSheet) -> TermSheet:
    """A house rate counts only where it asks more."""
    higher = {key: entry for key, entry in house.items() if number(house, key) > number(rates, key)}
    return {**rates, **higher}


def _range(rates: TermSheet, least: TermSheet, name: str) -> Range:
    down, up = number(rates, name + "_down"), number(rates, name + "_up")
    is_widened = down > number(least, name + "_down") or up > number(least, name + "_up")
    return Range(down, up, number(rates, name + "_minimum"), is_widened)


def to_rates(rates: TermSheet, least: TermSheet, calendar: int, source: str) -> Rates:
    """Each rate is the field of its own name, but that a range is made of three."""
    named: dict[str, Any] = {key: number(rates, key) for key in rates if not key.startswith(RANGES)}
    for name in RANGES:
        named[name] = _range(rates, least, name)
    return Rates(source=source, calendar=calendar, **named)

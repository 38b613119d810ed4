"""The volatility at which the option model values a series, and the model's other inputs."""

from typing import Final

from margingate.engine.base import calendar
from margingate.engine.base.money import NO_PRICE, ONE
from margingate.engine.base.times import DAY, MINUTE, NEVER
from margingate.engine.prices import price_table
from margingate.engine.prices.instrument import Instrument, LastPrice
from margingate.engine.prices.market import Market
from margingate.engine.prices.models.option_values import implied_volatility, option_values

_MINUTES_A_YEAR: Final = 365 * 24 * 60
_NEIGHBOURS_TRIED: Final = 6


def _years(option: Instrument, minute: int) -> float:
    product, cache = option.product, option.cache
    if not cache.settles_minute:
        hour = product.opens_minute if product.am_settled else product.closes_minute
        cache.settles_minute = calendar.chicago_time(option.settles, hour) // MINUTE
    return max(0, cache.settles_minute - minute) / _MINUTES_A_YEAR


def _carry(option: Instrument) -> tuple[float, float]:
    """The yearly interest and dividend rates. For an option on a future the two are equal."""
    product = option.product
    interest = product.interest_rate / ONE
    return interest, interest if product.priced_on_futures else product.dividend_rate / ONE


def values(option: Instrument, references: list[float], volatility: float, now: int) -> list[float]:
    """Dollars a share, at each of those reference prices."""
    interest, dividend = _carry(option)
    years, european = _years(option, now // MINUTE), option.product.european
    strike, adjustment = option.strike / ONE, option.adjustment
    if adjustment is not None:
        cash = adjustment.cash / ONE
        references = [(each * adjustment.shares + cash) / adjustment.per for each in references]
    return option_values(
        option.kind, european, references, strike, years, volatility, interest, dividend
    )


def _implied(option: Instrument, mark: int, reference: int, minute: int) -> float:
    interest, dividend = _carry(option)
    years, european = _years(option, minute), option.product.european
    strike, underlying = option.strike / ONE, option.underlying_at(reference) / ONE
    return implied_volatility(
        option.kind, european, mark / ONE, underlying, strike, years, interest, dividend
    )


def implied_now(option: Instrument, mark: int, reference: int, now: int) -> float:
    """The volatility that the mark implies at this minute, or 0.0 if it implies none."""
    key = (mark, reference, now // MINUTE)
    if option.cache.volatility_key != key:
        option.cache.volatility = _implied(option, mark, reference, now // MINUTE)
        option.cache.volatility_key = key
    return option.cache.volatility


def implied_then(market: Market, option: Instrument, price: int, noted: int, at: int) -> float:
    """What an earlier price implied, beside the reference price of its own time.

    It is 0.0 if either price is unknown, or they imply none. The model then borrows from `nearby`.
    """
    reference = NO_PRICE if price == NO_PRICE else reference_then(market, option, noted, at)
    if reference == NO_PRICE:
        return 0.0
    key = (price, reference, at // MINUTE)
    if option.cache.quoted_volatility_key != key:
        option.cache.quoted_volatility = _implied(option, price, reference, at // MINUTE)
        option.cache.quoted_volatility_key = key
    return option.cache.quoted_volatility


def reference_then(market: Market, option: LastPrice, noted: int, at: int) -> int:
    """The reference price at the time `at`, when an option's price came, or NO_PRICE if unknown.

    `noted` is what was recorded then. If the reference had no price yet, its first price stands in,
    provided that it came soon enough: on the same day for a quote, or within `stale_holding_days`
    for an account's own price, which may have been loaded before a weekend.
    """
    if noted != NO_PRICE:
        return max(noted, NO_PRICE)
    first_at = option.reference.first_marked_at
    if option.mark != NO_PRICE:
        too_late = calendar.chicago_day(first_at) > calendar.chicago_day(at)
    else:
        too_late = first_at - at > market.rules.terms.stale_holding_days * DAY
    return NO_PRICE if too_late else option.reference.first_mark


def has_drifted(market: Market, option: LastPrice, noted: int, at: int) -> bool:
    """Whether the reference price has moved too far since a price that came `at` that time."""
    reference = option.reference.mark
    if reference == NO_PRICE:
        return False
    then = reference_then(market, option, noted, at)
    most = market.rules.terms.old_quote_move * then
    return then == NO_PRICE or abs(reference - then) * ONE > most


def is_old(market: Market, option: LastPrice, noted: int, at: int) -> bool:
    """A price is old only if it is past its age and the reference price has also moved."""
    return market.now - at > option.max_age_us and has_drifted(market, option, noted, at)


def neighbours(market: Market, option: Instrument) -> list[Instrument]:
    """The series of its expiry date with a mark and the nearest strikes, itself among them."""
    found = option.chain.neighbours.get(option.symbol)
    if found is None:
        ranked = [
            (abs(quote.strike - option.strike), quote.symbol)
            for expiry in market.expiries_on(option.chain.underlying)
            if expiry.is_option and expiry.expires == option.expiry
            for quote in price_table.quotes(expiry)
            if quote.mark != NO_PRICE
        ]
        found = [market.named(rank[1]) for rank in sorted(ranked)[: _NEIGHBOURS_TRIED + 1]]
        option.chain.neighbours[option.symbol] = found
    return found


def _quoted(market: Market, option: Instrument, reference: int) -> float:
    noted, at = option.marked_reference, option.marked_at
    if not is_old(market, option, noted, at):
        return implied_now(option, option.mark, reference, market.now)
    return implied_then(market, option, option.mark, noted, at)


def nearby(market: Market, option: Instrument, reference: int) -> float:
    """The volatility of the nearest strike whose quote implies one, or the product's default."""
    for other in neighbours(market, option):
        volatility = _quoted(market, other, reference)
        if volatility > 0.0:
            return volatility
    return option.product.default_volatility / ONE


def borrowed_until(market: Market, option: Instrument, now: int) -> int:
    """When the quote of a neighbour, whose volatility it may use, next comes to be old."""
    until = NEVER
    for other in neighbours(market, option):
        old_at = other.marked_at + other.max_age_us + 1
        noted = other.marked_reference
        if now < old_at < until and has_drifted(market, other, noted, other.marked_at):
            until = old_at
    return until

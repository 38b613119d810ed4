"""What a holding is marked at, when its price may be old, wide or missing.

An option starts from its quote, or else from the account's own last fill or loaded price. If that
is old, or a short has neither, the option model takes its place. A wide quote then pulls the mark
between its bid and ask. Last, the mark is raised to intrinsic value, unless it is a live quote of a
European option, which may rightly trade below that.
"""

from margingate.engine.accounts.holding import Holding
from margingate.engine.base.money import CENT, NO_PRICE, ONE
from margingate.engine.base.symbols import PUT
from margingate.engine.base.times import MINUTE, NEVER, NO_TIME
from margingate.engine.prices import volatility
from margingate.engine.prices.instrument import Instrument, LastPrice
from margingate.engine.prices.market import Market
from margingate.engine.prices.volatility import has_drifted, is_old, reference_then


def _model_value(market: Market, option: Instrument, at_volatility: float) -> int:
    reference = option.reference.mark
    key = (reference, market.now // MINUTE, at_volatility)
    if option.cache.model_key != key:
        value = volatility.values(option, [reference / ONE], at_volatility, market.now)[0]
        option.cache.model_value, option.cache.model_key = round(value * 100) * CENT, key
    return option.cache.model_value


def _without_a_price(market: Market, option: Instrument, holding: Holding | None) -> int:
    """A short costs what the model says. A long counts for its intrinsic value alone."""
    reference = option.reference.mark
    if holding is None or holding.qty >= 0 or reference == NO_PRICE:
        return 0
    return _model_value(market, option, volatility.nearby(market, option, reference))


def _brought_up_to_date(
    market: Market, option: Instrument, holding: Holding | None, price: int, noted: int, at: int
) -> int:
    """The model's value now, at the volatility that an old `price` implied.

    That price came at the time `at`, when the reference price was `noted`.
    """
    reference, then = option.reference.mark, reference_then(market, option, noted, at)
    if then == NO_PRICE:
        return _without_a_price(market, option, holding)
    implied = volatility.implied_then(market, option, price, noted, at)
    value = _model_value(market, option, implied or volatility.nearby(market, option, reference))
    # No option gains more than its reference price has moved. The ceilings rely on that, and only
    # a volatility borrowed from another strike would say otherwise.
    move = abs(option.underlying_at(reference) - option.underlying_at(then))
    return min(value, (price + move) // CENT * CENT)


def has_old_quote(market: Market, instrument: Instrument) -> bool:
    return (
        instrument.is_option
        and instrument.mark != NO_PRICE
        and is_old(market, instrument, instrument.marked_reference, instrument.marked_at)
    )


def has_wide_quote(market: Market, option: Instrument) -> bool:
    """Whether a wide quote still bounds its mark. An old one no longer does."""
    return option.wide and not is_old(market, option, option.heard_reference, option.heard_at)


def is_modelled(market: Market, holding: Holding) -> bool:
    """Whether the option model marks the holding: its price is old, or it is an unpriced short."""
    option = holding.instrument
    if not option.is_option or option.reference.mark == NO_PRICE:
        return False
    if option.mark != NO_PRICE:
        return has_old_quote(market, option)
    if holding.own_mark != NO_PRICE:
        return is_old(market, option, holding.own_reference, holding.own_marked_at)
    return holding.qty < 0


def mark_of(
    market: Market, instrument: Instrument, holding: Holding | None, limit: int = NO_PRICE
) -> int:
    """The instrument's mark for one account, by the steps at the top of this file.

    `holding` is the account's holding of it, if any. `limit` is an order's price, which stands in
    when there is no other.
    """
    held = holding if holding is not None and (holding.qty or holding.fraction) else None
    mark, noted, at = instrument.mark, instrument.marked_reference, instrument.marked_at
    is_live = mark != NO_PRICE
    if not is_live and held is not None:
        mark, noted, at = held.own_mark, held.own_reference, held.own_marked_at
    if not instrument.is_option:
        return mark if mark != NO_PRICE else max(limit, 0) if held is None else 0
    if mark == NO_PRICE:
        is_short = held is not None and held.qty < 0
        mark = _without_a_price(market, instrument, held) if is_short else max(limit, 0)
    elif is_old(market, instrument, noted, at):
        mark, is_live = _brought_up_to_date(market, instrument, held, mark, noted, at), False
    if has_wide_quote(market, instrument):
        mark = min(max(mark, instrument.bid), instrument.ask)
    reference = instrument.reference.mark
    if reference == NO_PRICE or (is_live and instrument.product.european):
        return mark
    return max(mark, instrument.intrinsic(reference))


def held_mark(market: Market, holding: Holding) -> int:
    return mark_of(market, holding.instrument, holding)


def stands_until(market: Market, holding: Holding) -> int:
    """When time alone could next change the holding's mark."""
    option = holding.instrument
    if not option.is_option:
        return NEVER
    price, noted, at = option.mark, option.marked_reference, option.marked_at
    if price == NO_PRICE:
        price, noted, at = holding.own_mark, holding.own_reference, holding.own_marked_at
    until = NEVER
    if is_modelled(market, holding):
        until = (market.now // MINUTE + 1) * MINUTE
        if not volatility.implied_then(market, option, price, noted, at):
            until = min(until, volatility.borrowed_until(market, option, market.now))
    elif at != NO_TIME and has_drifted(market, option, noted, at):
        until = at + option.max_age_us + 1
    if option.wide and market.now - option.heard_at <= option.max_age_us:
        until = min(until, option.heard_at + option.max_age_us + 1)
    return until


def is_impossible(market: Market, option: LastPrice, price: int) -> bool:
    """No put is worth more than its strike, and no call more than what it buys."""
    reference = option.reference
    if not (option.is_option and option.known):
        return False
    if option.kind == PUT:
        return price > option.strike
    # A reference price that is missing, behind or in doubt may be the one that is wrong.
    is_current = market.now - reference.marked_at <= option.max_age_us
    is_dearer = reference.mark > 0 and price > option.underlying_at(reference.mark)
    return is_dearer and is_current and reference.symbol not in market.suspects

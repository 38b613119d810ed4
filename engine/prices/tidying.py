"""Keeps memory flat: a close drops the series that have expired, and packs those that are idle.

That is safe only at a close. An order waiting for the solver may refer to an instrument, and after
a close such an order is built again from its symbols.
"""

from margingate.engine.base.times import NO_TIME
from margingate.engine.prices import price_table
from margingate.engine.prices.expiry import Expiry
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market


def _drop(market: Market, instrument: Instrument) -> None:
    del market.instruments[instrument.symbol], instrument.terms.instruments[instrument.symbol]
    market.unknown_count -= not instrument.known


def _pack_if_idle(market: Market, option: Instrument) -> None:
    """Turns an instrument that nobody uses back into a row of the price table."""
    is_priced = option.heard_at != NO_TIME
    is_idle = not (option.holders or option.pinned or option.given_values)
    if is_idle and (option.known or not is_priced):
        _drop(market, option)
        if is_priced:
            price_table.write(option.terms, option.symbol, option.row())


def _keep_what_is_needed(market: Market, instrument: Instrument) -> None:
    """Drops OCC's values once they lapse, and spares the prices that a late `settle` needs."""
    if instrument.scenarios is None:
        instrument.given_values = None
    if instrument.holders and instrument.terms.has_lapsed():
        market.history.keep_from(instrument.reference.symbol, instrument.last_day)


def tidy(market: Market, expiry: Expiry) -> None:
    """For an expiry of options, once the day has been closed."""
    expired, count = expiry.has_expired(), len(expiry.instruments)
    if expired:
        expiry.rows.clear()
        market.unsaved_rows.pop(expiry, 0)
    for option in list(expiry.instruments.values()):
        _keep_what_is_needed(market, option)
        if not expired:
            _pack_if_idle(market, option)
        elif not option.holders:
            _drop(market, option)
    if expired or len(expiry.instruments) != count:
        market.series_dropped(expiry.chain)
    if not (expiry.instruments or expiry.rows):
        del market.expiries[expiry.name]
        market.by_root[expiry.root].remove(expiry)
        if (expired or not expiry.cached.numbers) and expiry.expires is not None:
            market.price_cache.forget(expiry.name, expiry.expires)


def finish_tidying(market: Market) -> None:
    """After every expiry's turn, when it is known which old prices are still needed."""
    for instrument in market.non_options:
        _keep_what_is_needed(market, instrument)
    market.history.forget(market.today)
    market.price_cache.forget_before(market.today)

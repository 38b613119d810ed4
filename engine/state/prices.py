"""Applies a change of price, and gives the market's state back as changes for the journal."""

from collections.abc import Iterator
from itertools import islice
from typing import Final

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.times import NO_TIME
from margingate.engine.messages.outcomes import Change
from margingate.engine.prices import price_table
from margingate.engine.prices.instrument import REPLAYED_REFERENCE, Instrument, LastPrice
from margingate.engine.prices.market import Market
from margingate.engine.records import changes as c
from margingate.engine.state.reference_data import reference_changes

# About as many prices as go to the journal in one outcome, so that orders don't wait for long.
_MARKS_AT_A_TIME: Final = 2_000


def set_mark(market: Market, change: c.MarkSet) -> None:
    instrument = market.instruments.get(change.symbol)
    if instrument is None and (expiry := market.table_for(change.symbol)) is not None:
        marked, heard = change.marked_reference, change.heard_reference
        if marked == REPLAYED_REFERENCE and expiry.reference is not None:
            marked = heard = expiry.reference.mark
        at, heard_at = change.marked_at, change.heard_at
        row = (change.bid, change.ask, change.mark, at, heard_at, marked, change.wide, heard)
        market.set_row(expiry, change.symbol, row)
    else:
        _set_instrument(market, instrument or market.named(change.symbol), change)


def _set_instrument(market: Market, instrument: Instrument, change: c.MarkSet) -> None:
    if change.marked_at == change.heard_at:
        instrument.recovered = False
    # An option that was old, or is held to a wide quote, can change value with its mark the same.
    revalued = change.wide or instrument.wide
    age = max(market.now, change.marked_at) - instrument.marked_at  # the new price may be late
    revalued = revalued or age > instrument.max_age_us
    if change.marked_at == instrument.marked_at:
        revalued = revalued or change.marked_reference != instrument.marked_reference
    instrument.bid, instrument.ask = change.bid, change.ask
    instrument.marked_at, instrument.heard_at = change.marked_at, change.heard_at
    instrument.marked_reference = change.marked_reference
    instrument.wide, instrument.heard_reference = change.wide, change.heard_reference
    if change.marked_reference == REPLAYED_REFERENCE:
        instrument.marked_reference = instrument.heard_reference = instrument.reference.mark
    if instrument.is_option:
        came_late = instrument.marked_reference != instrument.reference.mark
        if revalued or came_late or change.mark != instrument.mark:
            market.set_mark(instrument, change.mark)
    elif change.mark != NO_PRICE:
        if change.mark != instrument.mark:
            market.set_mark(instrument, change.mark)
            market.history.note_step(instrument)
        market.age_reference(instrument)
    market.unsaved[change.symbol] = instrument.terms


def _mark_set(quote: LastPrice) -> c.MarkSet:
    return c.MarkSet(quote.symbol, *quote.row())


def take_unsaved(market: Market) -> list[Change]:
    """The next batch of the prices that the journal lacks, longest waiting first."""
    quotes: list[LastPrice] = []
    for symbol in list(islice(market.unsaved, _MARKS_AT_A_TIME // 2)):
        quotes.append(price_table.quote_of(market.unsaved.pop(symbol), symbol))
    for expiry in list(islice(market.unsaved_rows, _MARKS_AT_A_TIME)):
        if len(quotes) < _MARKS_AT_A_TIME:
            bits, numbers = market.unsaved_rows.pop(expiry), expiry.cached.numbers
            changed = [name for name, number in numbers.items() if bits >> number & 1]
            quotes += [price_table.quote_of(expiry, expiry.name + name) for name in changed]
    # One with no price has been dropped by a close since it changed.
    return [_mark_set(quote) for quote in quotes if quote.heard_at != NO_TIME]


def _price_changes(market: Market, quote: LastPrice) -> list[Change]:
    symbol, changes = quote.symbol, list[Change]()
    if isinstance(quote, Instrument):
        first, at = quote.first_mark, quote.first_marked_at
        if first != NO_PRICE:
            changes.append(c.MarkSet(symbol, NO_PRICE, NO_PRICE, first, at, at))
        for day, price in market.history.last_prices.get(symbol, {}).items():
            changes.append(c.LastPriceSet(symbol, day.isoformat(), price))
        for method, given in (quote.given_values or {}).items():
            changes.append(c.ScenariosSet(symbol, method, given.gains, given.came.isoformat()))
    if quote.heard_at != NO_TIME:
        changes.append(_mark_set(quote))
    return changes


def market_changes(state: PartitionState, only: list[Instrument] | None = None) -> Iterator[Change]:
    """The changes that build the market again: all of it, or what those instruments rest on."""
    market = state.market
    if only is None:
        listings, settled = list(market.master.listings.values()), list(market.settlements)
    else:
        roots = {each.root for each in only}
        listings = market.master.listings_behind(roots)
        settled = list({(each.root, each.settles) for each in only if each.terms.settled})
    yield from reference_changes(market.master, with_parts=only is None)
    for terms in listings:
        yield c.ProductListed(terms)
    for account, by_root in market.house_rates.scopes.items():
        for root, rates in by_root.items():
            yield c.HouseRatesSet(account, root, list(rates), list(rates.values()))
    actions = list(market.actions.by_id.values())
    if only is not None and actions:
        tickers = sorted({each.chain.underlying for each in only})
        actions = [action for ticker in tickers for action in market.actions.history(ticker)]
    yield from [c.ActionTaken(action) for action in actions]
    if market.last_close:
        yield c.DayClosed(market.last_close, state.close_cause, "")
    for root, day in sorted(settled):
        if (settlement := market.settlements.get((root, day))) is not None:
            yield c.ExpirySettled([root], day.isoformat(), settlement.value, settlement.at)
    for quote in market.quotes() if only is None else iter(only):
        yield from _price_changes(market, quote)
    for symbol, jump in market.suspects.items():
        if only is None or market.named(symbol) in only:
            yield c.SuspectSet(symbol, jump.before, jump.at)
    for (scope, name), closing_only in state.halts.items():
        yield c.HaltSet(scope, name, True, closing_only)

"""Applies the changes that only a split or a rename makes."""

from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.symbols import parse_symbol
from margingate.engine.base.times import NO_TIME
from margingate.engine.prices import price_table
from margingate.engine.prices.actions import CorporateAction
from margingate.engine.prices.market import Market


def take_action(market: Market, action: CorporateAction) -> None:
    market.actions.add(action)
    ticker = action.new_symbol
    later = market.actions.since(parse_symbol(ticker), action.number)
    tickers = {action.symbol, ticker, ticker if later is None else later.symbol.text}
    for each in tickers:
        market.chain(each).former_names = market.actions.former_names(each)
    market.terms_changed(tickers)


def clear_price(market: Market, symbol: str) -> None:
    """Leaves the instrument as if it had never had a price."""
    each = market.named(symbol)
    each.bid = each.ask = each.marked_reference = each.heard_reference = each.first_mark = NO_PRICE
    each.marked_at = each.heard_at = each.first_marked_at = NO_TIME
    each.wide = each.long_unpriced = False
    each.given_values = each.steps = None
    if price_table.read(each.terms, symbol) != price_table.UNPRICED:
        price_table.write(each.terms, symbol, price_table.UNPRICED)
    market.history.last_prices.pop(symbol, None)
    market.suspects.pop(symbol, None)
    market.set_mark(each, NO_PRICE)
    each.chain.neighbours.clear()
    market.chain_changed(each.chain)

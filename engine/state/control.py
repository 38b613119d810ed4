"""Applies the changes that belong to no one account."""

from datetime import date

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base import calendar
from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.times import NO_TIME
from margingate.engine.messages.outcomes import Change
from margingate.engine.prices.instrument import GivenValues
from margingate.engine.prices.market import Jump
from margingate.engine.prices.settlement import Settlement
from margingate.engine.prices.tidying import finish_tidying, tidy
from margingate.engine.records import changes as c
from margingate.engine.state.accounts import group_named
from margingate.engine.state.actions import clear_price, take_action
from margingate.engine.state.days import close_day, end_day, follow_listing, forget_booked
from margingate.engine.state.house_rates import set_house_rates
from margingate.engine.state.reference_data import load_reference, set_part
from margingate.engine.state.set_back import set_back


def apply_control(state: PartitionState, change: Change) -> None:
    market = state.market
    if isinstance(change, c.AlertSet):
        alerts = group_named(state, change.group).alerts if change.group else state.alerts
        alerts = state.accounts[change.account].alerts if change.account else alerts
        (alerts.add if change.on else alerts.discard)(change.alert)
        return
    if isinstance(change, c.ReportedSet):
        reported = group_named(state, change.group).reported
        reported.pop(change.figure, None)
        if change.value is not None:
            reported[change.figure] = change.value
        return
    if isinstance(change, c.LastPriceSet):
        prices = market.history.last_prices.setdefault(change.symbol, {})
        prices[date.fromisoformat(change.date)] = change.price
        return
    state.generation += 1
    if isinstance(change, c.SuspectSet):
        market.suspects.pop(change.symbol, None)
        if change.before != NO_PRICE:
            market.suspects[change.symbol] = Jump(change.before, change.at)
    elif isinstance(change, c.HaltSet):
        state.halts.pop((change.scope, change.name), None)
        if change.on:
            state.halts[change.scope, change.name] = change.closing_only
    elif isinstance(change, c.ScenariosSet):
        instrument = market.named(change.symbol)
        given = GivenValues(change.values, date.fromisoformat(change.came or market.today_text))
        instrument.given_values = {**(instrument.given_values or {}), change.method: given}
        market.chain_changed(instrument.chain)
    elif isinstance(change, c.ProductListed):
        market.terms_changed(market.master.take(change.terms))
        follow_listing(state)
    elif isinstance(change, c.HouseRatesSet):
        set_house_rates(state, change)
    elif isinstance(change, c.ReferencePartSet):
        set_part(market.master, change)
    elif isinstance(change, c.ReferenceLoaded):
        load_reference(market, change)
        follow_listing(state)
    elif isinstance(change, c.PriceCleared):
        clear_price(market, change.symbol)
    elif isinstance(change, c.ActionTaken):
        take_action(market, change.action)
    elif isinstance(change, c.ExpirySettled):
        day = change.date if change.at == NO_TIME else calendar.chicago_day(change.at).isoformat()
        settlement = Settlement(change.value, change.at, day)
        for root in change.roots:
            market.settle(root, date.fromisoformat(change.date), settlement)
    elif isinstance(change, c.AccountsDue):
        end_day(state, change.accounts, change.date, change.keep_exercises_from)
        forget_booked(state, change.accounts, change.keep_booked_from)
    elif isinstance(change, c.SeriesTidied):
        for name in change.expiries:
            if name in market.expiries:  # a recovered partition lacks one that was only asked for
                tidy(market, market.expiries[name])
        if change.is_last:
            finish_tidying(market)
    elif isinstance(change, c.DayClosed):
        close_day(state, change)
    elif isinstance(change, c.TimeSetBack):
        set_back(state, change.now, change.last_close)
    else:
        raise AssertionError(f"no rule applies {type(change).__name__}")

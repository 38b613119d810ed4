"""Applies the changes to an account's terms and declarations."""

from typing import Any

from margingate.engine.accounts.account import Account, ControlGroup, Quoting
from margingate.engine.accounts.calls import NO_CALLS, Calls
from margingate.engine.accounts.locates import Locate
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.margin.ceilings import NO_FORMULA
from margingate.engine.margin.methods import method_of
from margingate.engine.messages.outcomes import Change
from margingate.engine.records import changes as c
from margingate.engine.state import holdings
from margingate.engine.state.trading import alter, touch


def _set_or_drop(counts: dict[Any, int], key: object, count: int) -> None:
    if count:
        counts[key] = count
    else:
        counts.pop(key, None)


def apply_account(state: PartitionState, change: Change) -> bool:
    if isinstance(change, c.WarmStartSet):
        book = state.accounts[change.account].book(state.market.chain(change.underlying))
        if book is not None:
            book.warm_starts = {**(book.warm_starts or {}), change.schedule: change.warm_start}
    elif isinstance(change, c.AccountSet):
        _set_account(state, change)
    elif isinstance(change, c.AccountListed):
        state.elsewhere[change.account] = change.group
    elif isinstance(change, (c.AccountClosed, c.CloseRestated)):
        account = state.accounts[change.account]
        account.closing_value, account.closing_excess = change.closing_value, change.closing_excess
        if isinstance(change, c.AccountClosed):
            holdings.start_day(account)
    elif isinstance(change, c.CallsSet):
        keep_calls(state, state.accounts[change.account], change.calls)
    elif isinstance(change, c.CloseDue):
        touch(state, state.accounts[change.account]).close_due = change.date
    elif isinstance(change, c.EscrowSet):
        _set_or_drop(alter(state, change.account).escrow, change.symbol, change.qty)
    elif isinstance(change, c.BasketSet):
        _set_or_drop(alter(state, change.account).baskets, change.root, change.qty)
    elif isinstance(change, c.AdvanceSet):
        advances = state.accounts[change.account].advances
        advances[change.symbol] = (change.qty, change.paid)
        if not (change.qty or change.paid):
            del advances[change.symbol]
    elif isinstance(change, c.UnexercisedSet):
        _set_or_drop(alter(state, change.account).unexercised, change.symbol, change.qty)
    elif isinstance(change, c.ExpiredSet):
        account = touch(state, state.accounts[change.account])
        account.expired.pop(change.symbol, None)
        if change.position is not None:
            account.expired[change.symbol] = change.position
        account.awaits_settle = any(each.awaits_value for each in account.expired.values())
    elif isinstance(change, c.ExercisesSet):
        owner = group_named(state, change.group) if change.group else state.accounts[change.account]
        _set_or_drop(owner.exercised, (change.underlying, change.side, change.date), change.shares)
    elif isinstance(change, c.OrdersCounted):
        state.accounts[change.account].accepted_at = list(change.accepted_at)
    elif isinstance(change, c.IdenticalCounted):
        account = state.accounts[change.account]
        account.identical = account.identical or {}
        account.identical[change.order] = list(change.accepted_at)
    elif isinstance(change, c.LocateSet):
        locates = touch(state, state.accounts[change.account]).locates
        locates[change.symbol] = Locate(change.located, change.marked, change.opened)
        if not (change.located or change.marked or change.opened):
            del locates[change.symbol]
    elif isinstance(change, c.QuoteSet):
        quoting = state.accounts[change.account].quoting.setdefault(change.root, Quoting())
        (quoting.symbols if change.on else quoting.withdrawn).add(change.symbol)
        (quoting.withdrawn if change.on else quoting.symbols).discard(change.symbol)
    elif isinstance(change, c.QuotingTimed):
        quoting = state.accounts[change.account].quoting.setdefault(change.root, Quoting())
        quoting.spent_us[change.count], quoting.since = change.spent_us, change.since
    else:
        return False
    return True


def keep_calls(state: PartitionState, account: Account, calls: Calls) -> None:
    account.calls = NO_CALLS if calls.is_empty() else calls
    account.group.revision += 1  # so that a withdrawal or a close at the solver is judged again
    state.called.pop(account.name, None)
    if calls.called:
        state.called[account.name] = account


def group_named(state: PartitionState, name: str) -> ControlGroup:
    if name not in state.groups:
        state.groups[name] = ControlGroup(name)
    return state.groups[name]


def _set_account(state: PartitionState, change: c.AccountSet) -> None:
    group = group_named(state, change.profile.group)
    account = state.accounts.get(change.account)
    if account is None:
        account = state.accounts[change.account] = Account(change.account, change.profile, group)
        state.opened.append(account)
        group.accounts.append(account)
    elif account.group is not group:
        left = account.group
        left.revision += 1
        left.accounts.remove(account)
        left.credit_limits.pop(account.name, None)
        account.group = group
        group.accounts.append(account)
        # Format 1 counted exercises by group alone, so any of them may be this account's.
        for key, shares in left.exercised.items():
            group.exercised[key] = max(shares, group.exercised.get(key, 0))
        holdings.rebuild_books(left)
        holdings.rebuild_books(group)
        state.touched.extend(left.accounts[:1])
    account.profile = change.profile
    fit_terms(state, touch(state, account))


def fit_terms(state: PartitionState, account: Account) -> None:
    """Work out what follows from the account's profile and the settings."""
    rules = state.market.rules
    account.controls = state.controls_of(account)
    account.group.credit_limits.pop(account.name, None)
    if (group_limit := account.controls.max_group_requirement) is not None:
        account.group.credit_limits[account.name] = group_limit
    account.equity_is_net_value = method_of(account).carries_futures
    account.is_pattern_trader = account.profile.day_trading == "pattern"
    account.has_house_rates = (
        rules.has_house_rates(account.name) or account.name in state.market.house_rates.scopes
    )
    # A series' ceiling is shared by all accounts, so it can't allow for one account's rates.
    formula = method_of(account).ceiling_formula(rules.terms)
    account.ceiling_formula = NO_FORMULA if account.has_house_rates else formula
    account.drop_caches()

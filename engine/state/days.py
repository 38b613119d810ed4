"""Applies what reaches many accounts: a close, and new terms."""

from typing import Final

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.records import changes as c
from margingate.engine.reference.rule_book import RuleBook
from margingate.engine.state import holdings
from margingate.engine.state.accounts import fit_terms
from margingate.engine.state.trading import forget_orders, touch

# Millions of ended orders may be due to be forgotten, so each account's end of day drops a share.
_ORDERS_FORGOTTEN_PER_ACCOUNT: Final = 20


def end_day(state: PartitionState, names: list[str], day: str, keep_exercises_from: str) -> None:
    """Marks the accounts as due their closing review, and starts their daily counts again."""
    share = _ORDERS_FORGOTTEN_PER_ACCOUNT * len(names)
    forget_orders(state, state.now, min(share, len(state.past)))
    for name in names:
        account = touch(state, state.accounts[name])
        account.close_due = day
        account.locates.clear()
        for counted in [key for key in account.exercised if key[2] < keep_exercises_from]:
            del account.exercised[counted]
        for quoting in account.quoting.values():
            quoting.spent_us.clear()
            quoting.withdrawn.clear()
            quoting.since = state.now


def forget_booked(state: PartitionState, names: list[str], keep_from: str) -> None:
    """A day may have left millions of fills, which would take too long to free in one step."""
    for day, accounts in state.booked.items():
        for name in names if day < keep_from else ():
            accounts.pop(name, None)


def close_day(state: PartitionState, change: c.DayClosed) -> None:
    state.close_cause = change.cause
    for day in [day for day in state.booked if day < change.keep_booked_from]:
        del state.booked[day]
    forget_orders(state, state.now, len(state.past))
    if change.marks_accounts:
        end_day(state, list(state.accounts), change.date, change.keep_exercises_from)
    state.market.close_day(change.date)


def _account_terms(rules: RuleBook) -> list[object]:
    """All that `PartitionState.fit_terms` reads of an edition of the rules."""
    margin = [rules.terms.good_faith_multiple, rules.terms.front_month_scenarios]
    return [rules.controls, rules.account_controls, rules.house_accounts, margin]


def follow_listing(state: PartitionState) -> None:
    """A new product or edition can change an account's terms, or a series' underlying.

    This runs for every `product`, at 14:00 and at midnight, so it visits only the accounts that
    can have changed. As a rule those are the few with house rates, which they cache by root.
    """
    market, rules = state.market, state.market.rules
    if market.reshaped:
        for group in state.groups.values():
            if not market.reshaped.isdisjoint(group.exposures):
                holdings.rebuild_books(group)
        market.reshaped.clear()
    same = state.fitted_to is rules or _account_terms(state.fitted_to) == _account_terms(rules)
    for name in market.accounts_with_house_rates() if same else list(state.accounts):
        if name in state.accounts:
            fit_terms(state, state.accounts[name])
    state.fitted_to = rules

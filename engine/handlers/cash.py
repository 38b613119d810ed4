"""Deposits and withdrawals. They have happened, so they are booked whatever they do to margin."""

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import BookedEvent
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.handlers.booking import Booking
from margingate.engine.handlers.repeats import is_new, own_day
from margingate.engine.handlers.trade_calls import follow_deposit
from margingate.engine.messages.events import Cash
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.rules.suspect_transfers import check_size


def book_transfer(
    state: PartitionState, account: Account, amount: int, cause: str, out: Outcome
) -> None:
    booking = Booking(state.market, account)
    booking.balance.cash += amount
    booking.balance.transfers += amount
    booking.post(out)
    out.urgent = cause


def decide_cash(state: PartitionState, cash: Cash, out: Outcome) -> None:
    account = state.account_of(cash)
    booked = BookedEvent(cash.type, own_day(state, cash), amount=cash.amount)
    if is_new(state, account, cash, booked, out):
        book_transfer(state, account, cash.amount, cash.id, out)
        follow_deposit(account, cash.amount, out)
        check_size(state, account, cash, cash.amount, out)

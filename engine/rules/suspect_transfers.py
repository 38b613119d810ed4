"""Cash and positions from the back office that look mistyped or out of date.

They report what has happened, so they are booked. But orders are judged on them from then on, so
the desk is told at once, and can correct the books or halt the account.
"""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import BookedEvent, oldest_first
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import dollars
from margingate.engine.base.times import NO_TIME, format_time
from margingate.engine.messages import encode
from margingate.engine.messages.events import Event, Quantity
from margingate.engine.messages.outcomes import Outcome

_MOVE_A_POSITION: Final = ("fill", "assign", "exercise", "position")


def _alert(account: Account, event: Event, text: str, out: Outcome) -> None:
    encode.alert(out, "suspect_transfer", text, account.name, account.group.name, event.id)


def check_size(
    state: PartitionState, account: Account, event: Event, moved: int, out: Outcome
) -> None:
    """`moved` is the value that the event has brought into the account, or taken out of it."""
    large = state.market.rules.terms.large_transfer
    if abs(moved) > large:
        text = (
            f"A {event.type} event has moved {dollars(abs(moved))} {'in' if moved > 0 else 'out'},"
            f" which is more than {dollars(large)}. It is booked; check that it is no slip."
        )
        _alert(account, event, text, out)


def _undone(state: PartitionState, account: str, position: Quantity) -> BookedEvent | None:
    for accounts in state.booked.values():
        for latest in accounts.get(account, {}).values():
            for each in oldest_first(latest):
                is_later = each.at > position.ts and each.type in _MOVE_A_POSITION
                if is_later and each.symbol == position.symbol.text and not each.busted:
                    return each
    return None


def check_lateness(
    state: PartitionState, account: Account, position: Quantity, out: Outcome
) -> None:
    """A position replaces what is held, so a late one wipes out the trades made since its `ts`."""
    is_late = position.ts != NO_TIME and position.ts < state.market.now
    if is_late and (later := _undone(state, account.name, position)) is not None:
        text = (
            f"The position in {position.symbol.text} is booked, but is as of"
            f" {format_time(position.ts)}, and so overwrites the {later.type} of"
            f" {format_time(later.at)}. Send the position as it is now."
        )
        _alert(account, position, text, out)

"""Remembers the events that are booked whatever they do, so that a repeat counts only once."""

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.booked import BookedEvent, booked_under
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base import calendar
from margingate.engine.base.times import NO_TIME
from margingate.engine.messages import encode
from margingate.engine.messages.events import Event
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.records.changes import EventBooked


def remembered(state: PartitionState, account: str, id: str, type: str) -> list[BookedEvent]:
    """What has been booked under this id within `fact_memory_days`, oldest first."""
    return booked_under(state.booked, account, id, type, state.market.memory_from)


def remember(
    state: PartitionState,
    account: str,
    id: str,
    booked: BookedEvent,
    out: Outcome,
    ts: int = NO_TIME,
) -> None:
    booked.at = out.now if ts == NO_TIME else min(ts, out.now)
    out.changes.append(EventBooked(state.market.today_text, account, id, booked))


def own_day(state: PartitionState, event: Event) -> str:
    """An event that is sent again tomorrow still belongs to the day of its own `ts`."""
    market = state.market
    if event.ts == NO_TIME or market.valid_from <= event.ts < market.valid_until:
        return market.today_text
    return calendar.chicago_day(event.ts).isoformat()


def is_new(
    state: PartitionState, account: Account, event: Event, booked: BookedEvent, out: Outcome
) -> bool:
    """Remembers the event as `booked`, unless it is a repeat. One with no id is always new."""
    if not event.id:
        return True
    earlier = remembered(state, account.name, event.id, event.type)
    if earlier and any(booked.says_the_same(each) for each in earlier):
        return False
    remember(state, account.name, event.id, booked, out, event.ts)
    # A correction may come under the id of the fill that was busted for it.
    if earlier and not all(each.busted for each in earlier):
        text = (
            f"The {event.type} id {event.id} was used on {earlier[-1].day}, with other content or"
            " on another day. Both are booked."
        )
        encode.alert(out, "reused_id", text, account.name, account.group.name, event.id)
    return True

"""Turns Kafka's records into items, and passes on those that came to the wrong partition."""

import msgspec
from msgspec import Struct

from margingate.engine.messages.decode import decode
from margingate.gateway.adapters.kafka.peers import encode_answer
from margingate.gateway.base.topics import FORWARDED, TOPIC_OF
from margingate.gateway.journal.records import OutboundMessage, Position, damaged
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.cursors import TopicRecord, appended_us
from margingate.gateway.partition.items import REQUEST_HEADER, Item, item_of, refusal
from margingate.gateway.partition.partition import Partition

ACTOR_HEADER = "margingate-actor"
# On a price or order sent over HTTP: the latest that it may be dated, however late Kafka took it.
DATE_HEADER = "margingate-date"
FORWARD_HEADER = "margingate-forward-1"
WRONG_KEY_QUIET_S = 60.0


class Forward(Struct):
    sender: int
    number: int
    origin: tuple[str, int, int] | None
    arrived_us: int


def open_record(
    record: TopicRecord, topic: str, prefix: str, now_us: int, skew_us: int, sent_to: str = ""
) -> Item:
    """Decodes the record. For a forwarded one, `sent_to` is the topic that it first came on.

    An event on another topic than its own is refused, so that ACLs keep the roles apart.
    """
    event = decode(record.value or b"")
    if event.type != "invalid" and (own := TOPIC_OF[event.type]) != (sent_to or topic):
        text = f"{event.type} events belong on {prefix}{own}, not on {record.topic}"
        event = refusal(event, "wrong_topic", text)
    at_us = appended_us(record, skew_us) if record.timestamp else now_us
    if record.headers and event.type in ("price", "order"):
        date = dict(record.headers).get(DATE_HEADER) or b""
        at_us = min(at_us, int(date[:20])) if date.isdigit() else at_us
    return item_of(record, topic, event, at_us if 0 < at_us < now_us else now_us)


def forward_of(record: TopicRecord) -> Forward:
    try:
        return msgspec.json.decode(dict(record.headers).get(FORWARD_HEADER) or b"", type=Forward)
    except msgspec.DecodeError:
        place = f"{record.topic}[{record.partition}] at {record.offset}"
        raise damaged(place, "no gateway of this release wrote it") from None


def expect_answer(item: Item, partition: Partition) -> None:
    """If it was written for a caller over HTTP, its outputs go back to that instance too."""
    headers = dict(item.headers)
    if (request := headers.get(REQUEST_HEADER)) is None:
        return

    def answer(done: Item) -> None:
        partition.batch.post(encode_answer(request[:64], partition.number, done.outputs or []))

    item.actor = (headers.get(ACTOR_HEADER) or b"")[:256].decode(errors="replace")
    own = ACTOR_HEADER, DATE_HEADER, REQUEST_HEADER
    item.headers = [pair for pair in item.headers if pair[0] not in own]
    item.outputs, item.on_done = [], answer


class Forwarding:
    """Each forward has a number, so that one sent again after a failover is taken once."""

    def __init__(self, partition: Partition, position: Position, context: Context) -> None:
        self.sent = position.forwarded
        self.received = dict(position.received)
        self._partition = partition
        self._counters = context.meter.counters
        self._clock = context.clock
        self._miskeyed_at: dict[str, float] = {}  # by account

    def send(self, item: Item, group: str, owner: int) -> None:
        self.sent += 1
        self._counters.forwarded += 1
        forward = Forward(self._partition.number, self.sent, item.origin, item.arrived_us)
        headers = [*item.headers, (FORWARD_HEADER, msgspec.json.encode(forward))]
        self._partition.batch.post([OutboundMessage(FORWARDED, item.raw, item.key, headers, owner)])
        if all(name != REQUEST_HEADER for name, _ in item.headers):
            self._warn(item, group, owner)

    def receive(self, record: TopicRecord, prefix: str, again: bool) -> Item | None:
        """`again` says that an earlier owner took this very record and left it unfinished."""
        forward = forward_of(record)
        last = self.received.get(forward.sender, 0)
        if forward.number <= last and not again:
            return None
        self.received[forward.sender] = max(last, forward.number)
        sent_to = (forward.origin or ("",))[0].removeprefix(prefix)
        item = open_record(record, FORWARDED, prefix, self._clock.now_us(), 0, sent_to)
        item.origin, item.arrived_us = forward.origin, forward.arrived_us
        item.headers = record.headers[:-1]
        return item

    def _warn(self, item: Item, group: str, owner: int) -> None:
        account, now = item.event.account, self._clock.monotonic()
        last = self._miskeyed_at.get(account)
        self._miskeyed_at[account] = now
        if last is None or now - last > WRONG_KEY_QUIET_S:
            text = (
                f"An event for account {account} came to partition {self._partition.number} and "
                f"was passed on to {owner}, a hop slower. Key it by its group, {group}, with the "
                "murmur2 partitioner."
            )
            self._partition.announce("wrong_key", text, account, group, item.event.id)

"""Applies outcomes, and keeps them with their messages until the journal takes them."""

from collections import deque
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import orjson

from margingate.engine.api.engine import Engine
from margingate.engine.api.records import to_bytes
from margingate.engine.api.serving import PendingSteps
from margingate.engine.base.calendar import previous_business_day
from margingate.engine.messages.encode import has_type
from margingate.engine.messages.outcomes import Outcome, Output
from margingate.gateway.base.meter import Meter
from margingate.gateway.base.topics import ALERTS, CONTROL, DEAD_LETTERS, DECISIONS, PRICES
from margingate.gateway.journal.records import OutboundMessage, Step
from margingate.gateway.partition.budgets import Budgets
from margingate.gateway.partition.items import Item

MAX_DEAD_LETTER_BYTES = 2 << 20  # only a compressed message can be larger
RECENT_DECISIONS = 10_000
RECENT_PER_ACCOUNT = 50
RECENT_BYTES = 2000  # of an order


class Closed(NamedTuple):
    """The last day whose close is complete, and the last output when it became so."""

    day: str = ""
    sequence: int = 0


class JournalBatch:
    def __init__(self, engine: Engine, meter: Meter, budgets: Budgets) -> None:
        self._budgets = budgets
        self.engine = engine
        self._meter = meter
        self._recent: deque[tuple[str, bytes, bytes]] = deque(maxlen=RECENT_DECISIONS)
        self.pending = PendingSteps(
            Step, OutboundMessage, DECISIONS, meter.outputs, self._recent, RECENT_BYTES
        )
        self.closed_days = {engine.last_close}  # all those since the recovery, and maybe ""
        # Of the outcomes that came through `record`, as all those of a close or settlement do.
        self.recorded_bytes = 0
        self._closed = Closed()
        self._unreviewed = ""  # an account that the last close had yet to review

    @property
    def steps(self) -> list[Step]:
        return self.pending.steps

    @property
    def arrivals_us(self) -> list[int]:
        return self.pending.arrivals_us

    @property
    def full(self) -> bool:
        return len(self.steps) >= self._budgets.max_steps

    def record(self, outcome: Outcome, item: Item | None = None) -> None:
        outputs = outcome.outputs
        record = to_bytes(outcome) if outputs or outcome.durable else b""
        self.engine.apply(outcome)
        if not record:
            return
        self.recorded_bytes += len(record)
        if item is None or not item.event.account:
            self.closed_days.add(self.engine.last_close)
        messages: list[OutboundMessage] = []
        for output in outputs:
            self._address(output, item, messages, outcome.failed)
        if item is None:
            self.steps.append(Step(record, messages))
            return
        topic, _, offset = item.origin or ("", 0, -1)
        # What was refused changed nothing, and may be of any size.
        raw = b"" if outcome.failed else item.raw
        self.steps.append(
            Step(record, messages, raw, item.event.account, topic, offset, item.actor)
        )

    def post(self, messages: Sequence[OutboundMessage]) -> None:
        self.steps.append(Step(messages=messages))

    def cut(self) -> tuple[list[Step], list[int]]:
        """Hands over the steps, with their orders' arrival times, and starts a new batch."""
        taken = self.steps, self.arrivals_us
        self.pending.steps, self.pending.arrivals_us, self.recorded_bytes = [], [], 0
        return taken

    def closed(self) -> Closed:
        """A close is complete once every account has had its review, which makes its call."""
        engine, day = self.engine, self.engine.last_close
        if day != self._closed.day:
            # Looking for another walks every account, so one is remembered until it has its review.
            if not engine.owes_review(self._unreviewed):
                self._unreviewed = next((review.account for review in engine.owed_reviews()), "")
            if self._unreviewed:
                day = previous_business_day(
                    date.fromisoformat(day), engine.rules.closures
                ).isoformat()
            if day != self._closed.day:
                self._closed = Closed(day, engine.sequence)
        return self._closed

    def recent_decisions(self, account: str) -> list[tuple[bytes, bytes]]:
        own = [(raw, payload) for owner, raw, payload in self._recent if owner == account]
        return own[-RECENT_PER_ACCOUNT:]

    def recall(self, steps: Iterable[Step]) -> None:
        """Fills the console's list of recent decisions from the journal, after a recovery."""
        self._recent.extend(
            (step.account, step.input[:RECENT_BYTES], message.value)
            for step in steps
            for message in step.messages
            if message.to == DECISIONS and has_type(message.value, "decision")
        )

    def _address(
        self, output: Output, item: Item | None, messages: list[OutboundMessage], failed: bool
    ) -> None:
        """Adds the messages that carry this output to its topics, and counts it."""
        kind, payload = output.type, output.payload
        if kind == "alert" or kind == "report":
            messages.append(OutboundMessage(ALERTS, payload, output.group.encode() or None))
        elif item is None or item.mute:
            return
        else:
            if kind == "decision":
                self.pending.note_decision(item.event.account, item.raw, payload, item.arrived_us)
            if failed:
                payload = self._dead_letter(output, item, messages)
            if not failed or item.topic != PRICES:
                after = item.offset if item.topic == CONTROL else -1
                messages.append(
                    OutboundMessage(DECISIONS, payload, item.key, item.headers, -1, after)
                )
        self._meter.outputs[kind, output.code] += 1
        if item is not None and item.outputs is not None:
            item.outputs.append(payload)

    def _dead_letter(self, output: Output, item: Item, messages: list[OutboundMessage]) -> bytes:
        """Returns the output, with its place added if it is an error."""
        if item.origin is None:
            return output.payload
        topic, partition, offset = item.origin
        place: dict[str, str | int] = {"topic": topic}
        if offset >= 0:
            place |= {"partition": partition, "offset": offset}
        payload = output.located(place) if output.type == "error" else output.payload
        answer = orjson.loads(payload)
        fault = answer if output.type == "error" else answer["reasons"][0]
        about = {"error-code": fault["code"], "error-text": fault["text"], **place}
        added = [("error", payload), *((name, str(text).encode()) for name, text in about.items())]
        raw = item.raw[:MAX_DEAD_LETTER_BYTES]
        if len(raw) < len(item.raw):
            added.append(("truncated", b"true"))
        messages.append(OutboundMessage(DEAD_LETTERS, raw, item.key, [*item.headers, *added]))
        self._meter.counters.dead_letters += 1
        return payload

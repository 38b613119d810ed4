"""Outcomes to and from the records that journals and snapshots store: JSON with named fields.

Amounts are in millionths and times in microseconds. An integer too long for 64 bits is stored as
`{"integer": digits}`. `basis` is for audit alone, and its marks are decimal dollars.
"""

from dataclasses import fields
from typing import Any, Final

import orjson

from margingate.engine.accounts import booked
from margingate.engine.accounts.alerts import Alert, ReportedFigure
from margingate.engine.accounts.calls import Calls, MarginCall
from margingate.engine.accounts.expired import ExpiredPosition
from margingate.engine.base.money import decimal
from margingate.engine.base.reasons import Reason
from margingate.engine.messages.events import Profile
from margingate.engine.messages.outcomes import Change, Outcome
from margingate.engine.optimizer.warm_start import WarmStart
from margingate.engine.prices.actions import ClassChange, CorporateAction
from margingate.engine.records import changes
from margingate.engine.records.format_1 import upgraded_changes
from margingate.engine.records.proofs import stored_proof
from margingate.engine.records.working_orders import stored_integer, stored_order
from margingate.engine.reference.listing import ProductTerms
from margingate.engine.reference.terms import Controls

FORMAT: Final = 2

# The journal stores a class or a field by its own name, unless it has a line here. So whoever
# renames one adds a line, and tests/engine/messages/stored_names.txt tells if that is forgotten.
_STORED_AS: Final = {
    "Format1Note": "FactNoted",
    "WarmStartSet": "GroupingKept",
    "amend_group": "chain",
    "keep_booked_from": "keep_facts_from",
    "warm_start": "kept",
}
_NAMED_NOW: Final = {stored: name for name, stored in _STORED_AS.items()}

# What is stored with the name of its class, under "change".
_KINDS: Final[dict[str, Any]] = {
    _STORED_AS.get(name, name): kind
    for name, kind in (vars(changes) | vars(booked)).items()
    if isinstance(kind, type) and issubclass(kind, (Change, booked.BookedEvent))
    if kind not in (Change, changes.OrderPlaced)
}
# What is stored without that name, by the field that holds it.
_PARTS: Final[dict[str, Any]] = {
    "action": CorporateAction,
    "alert": Alert,
    "classes": ClassChange,
    "called": MarginCall,
    "calls": Calls,
    "figure": ReportedFigure,
    "legs": changes.StoredLeg,
    "limits": Controls,
    "links": changes.StoredLinks,
    "mark_before": booked.OwnMark,
    "position": ExpiredPosition,
    "profile": Profile,
    "reasons": Reason,
}
# A compiled plain class can't list its own fields, as a dataclass or a named tuple does.
_EVENT: Final = "type day symbol qty price amount refers_to"
_PLAIN: Final[dict[object, str]] = {
    Reason: "code rule text",
    booked.OwnMark: "price at reference",
    booked.BookedEvent: f"{_EVENT} at overstated actions_seen",
    booked.Execution: (
        f"{_EVENT} at overstated actions_seen busted opened_after day_traded mark_before overtaken"
    ),
    booked.Assignment: f"{_EVENT} at actions_seen busted is_notice carried_out value",
    booked.Correctable: f"{_EVENT} actions_seen buys",
    changes.EventBooked: "day account id event",
    changes.OrderFilled: "account id symbol left",
    changes.OrderEnded: "account id",
    changes.OrderRemembered: "account id content reasons at",
    changes.BalanceSet: "account cash transfers openings fills_today",
    changes.HoldingSet: (
        "account symbol qty own_mark basis opened_today unvalued own_marked_at own_reference"
        " fraction"
    ),
    changes.MarkSet: "symbol bid ask mark marked_at heard_at marked_reference wide heard_reference",
}


class Layout:
    """How one class is stored."""

    def __init__(self, kind: Any) -> None:
        listed = _PLAIN.get(kind, "").split() or getattr(kind, "_fields", None)
        self.names: Final[list[str]] = list(listed or [field.name for field in fields(kind)])
        self.stored_names: Final = [_STORED_AS.get(name, name) for name in self.names]
        tag = _STORED_AS.get(kind.__name__, kind.__name__)
        self.blank: Final[dict[str, object]] = dict.fromkeys(self.stored_names)
        if tag in _KINDS:
            self.blank["change"] = tag


LAYOUTS: Final = {kind: Layout(kind) for kind in [*_KINDS.values(), *_PARTS.values()]}


class RecordError(Exception):
    """A record that is damaged, or of a format that this release doesn't know."""


def _fields(value: object) -> dict[str, object]:
    layout = LAYOUTS[type(value)]
    stored = layout.blank.copy()
    for name, stored_name in zip(layout.names, layout.stored_names):  # noqa: B905 (mypyc's fast form)
        stored[stored_name] = _packed(getattr(value, name))
    return stored


def _packed(value: object) -> object:
    if value is None or isinstance(value, (str, bool)):
        return value
    if isinstance(value, int):
        return stored_integer(value)
    if isinstance(value, list):
        return [_packed(item) for item in value]
    if isinstance(value, (WarmStart, ProductTerms)):
        return value.to_fields()
    return _fields(value) if type(value) in LAYOUTS else value


def stored_change(change: Change) -> dict[str, object]:
    """Every order makes one of the first two, so they are spared the table."""
    if isinstance(change, changes.OrderPlaced):
        return stored_order(change.order, change.restored)
    if isinstance(change, changes.OrderEnded):
        return {"change": "OrderEnded", "account": change.account, "id": change.id}
    return _fields(change)


def record_of(now: int, sequence: int, stored: list[dict[str, object]]) -> dict[str, Any]:
    return {"format": FORMAT, "time": now, "sequence": sequence, "changes": stored}


def _basis(outcome: Outcome) -> dict[str, object]:
    marks = {} if outcome.judged is None else outcome.judged.marks()
    if outcome.marks is not None:
        marks.update(outcome.marks)
    spelled = {symbol: decimal(mark) for symbol, mark in marks.items()}
    basis: dict[str, object] = {"settings": outcome.settings, "marks": spelled}
    for change in outcome.changes:
        if isinstance(change, changes.OrderPlaced) and change.order.proof:
            basis["proof"] = stored_proof(change.account, change.order)
    return basis


def to_record(outcome: Outcome) -> dict[str, Any]:
    stored = [stored_change(change) for change in outcome.changes]
    record = record_of(outcome.now, outcome.sequence, stored)
    if outcome.failed:
        record["failed"] = True
    if outcome.outputs:
        record["basis"] = _basis(outcome)
    return record


def to_bytes(outcome: Outcome) -> bytes:
    """A copy, since orjson's own result takes 4 kB however short, and a close keeps 100,000."""
    return memoryview(orjson.dumps(to_record(outcome))).tobytes()


def _unpacked(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        if name == "kept":
            return WarmStart.from_fields(value)
        if name == "terms":
            return ProductTerms.from_fields(value)
        if "integer" in value:
            return int(value["integer"])
        return _built(_PARTS.get(name) or _KINDS[value["change"]], value)
    if isinstance(value, list):
        return [_unpacked(name, item) for item in value]
    return value


def _built(kind: Any, stored: dict[str, Any]) -> Any:
    given = {_NAMED_NOW.get(name, name): _unpacked(name, value) for name, value in stored.items()}
    given.pop("change", None)
    if not issubclass(kind, booked.BookedEvent):
        return kind(**given)
    event = kind(*[given.pop(name) for name in _EVENT.split()])
    for name, value in given.items():
        setattr(event, name, value)
    return event


def from_record(record: Any) -> Outcome:
    version = record.get("format") if isinstance(record, dict) else None
    if version != FORMAT and version != 1:
        if isinstance(version, int) and version > FORMAT:
            raise RecordError(f"the record is of format {version}; this release reads {FORMAT}")
        raise RecordError("the record is damaged: it names no format")
    try:
        outcome = Outcome(record["time"], record["sequence"])
        outcome.failed = bool(record.get("failed"))
        for stored in upgraded_changes(record) if version == 1 else record["changes"]:
            outcome.changes.append(_built(_KINDS[stored["change"]], stored))
    except (KeyError, TypeError, ValueError, AttributeError) as fault:
        raise RecordError(f"the record is damaged: {fault!r}") from None
    return outcome

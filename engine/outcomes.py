"""What deciding an event gives: an outcome to apply, or a problem to solve first."""

from typing import Final

import orjson

from margingate.engine.grouping.solver import Least
from margingate.engine.state.ticket import Ticket


class Change:
    """One write to the state. The kinds are in `changes`."""


class Output:
    def __init__(self, type: str, code: str, group: str, payload: bytes) -> None:
        self.type: Final = type
        self.code: Final = code
        self.group: Final = group
        self.payload: Final = payload

    def located(self, place: dict[str, str | int]) -> bytes:
        """The payload with the file and line, or topic and offset, that it came from."""
        return self.payload[:-1] + b"," + orjson.dumps(place)[1:]


class Outcome:
    """All that one event changes and answers. `sequence` numbers the last output so far."""

    def __init__(self, now: int, sequence: int, source: str = "", settings: str = "") -> None:
        self.now: Final = now
        self.sequence = sequence
        self.source: Final = source  # with the sequence, it makes an output_id
        self.settings: Final = settings
        self.changes: Final[list[Change]] = []
        self.outputs: Final[list[Output]] = []
        self.durable = True  # if not, it is journaled only for the sake of its outputs
        self.failed = False
        self.ticket: Ticket | None = None  # this and the next: what an answer rested on, for audit
        self.marks: dict[str, int] | None = None
        self.urgent: str | None = None  # review the accounts it touches at once, with this cause
        self.margin_waits = False  # but leave their margin to the next sweep
        self.sweeps: str | None = None  # review at once whoever needs it, with this cause


class Problem:
    """A question that the bounds left open. It holds its own copy of the prices."""

    def solve(self, least: Least | None = None) -> None:
        """`least` stands in for the function of that name, so that it can run elsewhere."""
        raise NotImplementedError

    def forgo(self) -> None:
        """Take the safe answer without the solver."""
        raise NotImplementedError

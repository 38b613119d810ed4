"""Cuts an event that reaches many accounts, a `close` or a `settle`, into short slices.

The event's handler first checks all that could refuse it, and then gives its work as steps, each
for one account or less. The first slice of them is the event's own outcome. The others come from
`Engine.next_due`, and between them the event loop is free.

No other input is decided until the last slice has been applied, so no order meets a half-closed
book. All the slices go into one journal entry, so after a crash the event has happened wholly or
not at all, and its `ack` is sent only once that entry is safe.
"""

from collections.abc import Callable, Iterator
from typing import Final

from margingate.engine.messages.events import Event
from margingate.engine.messages.outcomes import Outcome

# Each step adds its changes and outputs to the outcome that it is given.
Steps = Iterator[Callable[[Outcome], None]]


class Slice(Event):
    """The steps that remain. Deciding it uses some up, so it can be decided only once."""

    def __init__(self, steps: Steps) -> None:
        super().__init__("slice")
        self.steps: Final = steps


def no_step(out: Outcome) -> None:
    """Stands for work that writes no change, so that it too counts towards the slice."""


def decide_slice(steps: Steps, size: int, out: Outcome) -> None:
    """Takes steps until they and what they have written come to `size`."""
    for count, step in enumerate(steps, 1):
        step(out)
        if count + len(out.changes) + len(out.outputs) >= size:
            out.rest = Slice(steps)
            return

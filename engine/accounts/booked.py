"""What is remembered of events that have already happened, such as fills and deposits.

They are booked whatever they do to margin. They are kept for `fact_memory_days`, so that one that
is sent again counts only once, and so that a bust can undo a fill or an assignment.
"""

from collections.abc import Iterator
from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.times import NO_TIME

CORRECTABLE: Final = "correctable"  # the type of a `Correctable`


# A day leaves millions of these. `acyclic` hides them from the garbage collector, which they would
# otherwise keep setting off.
@mypyc_attr(acyclic=True)
class BookedEvent:
    """What an event said. Two with the same id that say the same are one event, sent twice."""

    def __init__(
        self,
        type: str,
        day: str,
        symbol: str = "",
        qty: int = 0,
        price: int = 0,
        amount: int = 0,
        refers_to: str = "",
    ) -> None:
        self.type: Final = type
        self.day: Final = day  # of its own `ts`, which may be before the day that it was booked
        self.symbol: Final = symbol
        self.qty: Final = qty
        self.price: Final = price
        self.amount: Final = amount  # a deposit, or a fill's fee
        self.refers_to: Final = refers_to  # a fill's order, or a bust's fill
        self.at = NO_TIME  # its own `ts`, or else when it was booked
        self.overstated = 0  # for a fraction of a share: see `base.quantities`
        self.actions_seen = 0  # how many splits and renames its terms allow for
        self.busted = False
        self.earlier: BookedEvent | None = None  # what the account booked under this id that day

    def says_the_same(self, other: "BookedEvent") -> bool:
        return self._content() == other._content() and self.overstated == other.overstated

    def _content(self) -> tuple[str, str, str, int, int, int, str]:
        return self.type, self.day, self.symbol, self.qty, self.price, self.amount, self.refers_to


@mypyc_attr(acyclic=True)
class OwnMark:
    """The price of a holding that has no quote. The fields are those of `Holding`."""

    def __init__(self, price: int, at: int, reference: int) -> None:
        self.price: Final = price
        self.at: Final = at
        self.reference: Final = reference


@mypyc_attr(acyclic=True)
class Execution(BookedEvent):
    """A fill, with what else a bust must undo. The quantity of a sale is negative."""

    opened_after: str | None = None  # if it opened a position: the last close before it
    day_traded: int = 0  # how much it closed of what a pattern day trader opened that day
    mark_before: OwnMark | None = None  # the own mark that its price replaced
    overtaken: bool = False  # it was busted when a later price had replaced its own


@mypyc_attr(acyclic=True)
class Assignment(BookedEvent):
    is_notice: bool = False  # it came after the expiry; otherwise it was early
    carried_out: int = 0  # of an early one: no more than the account was short
    value: int = 0  # the reference price at which that was done


@mypyc_attr(acyclic=True)
class Correctable(BookedEvent):
    """Booked under an order's id: a bust made room for a corrected fill, or one used it up.

    The order may have ended by then, and the corrected fill would otherwise match nothing.
    One with no quantity only says that the order was from before a split or a rename.
    """

    buys: bool = False


# By the day of booking, the account and the id. The value is the latest of a chain: see `earlier`.
Booked = dict[str, dict[str, dict[str, BookedEvent]]]


def oldest_first(latest: BookedEvent | None) -> list[BookedEvent]:
    events: list[BookedEvent] = []
    while latest is not None:
        events.insert(0, latest)
        latest = latest.earlier
    return events


def booked_by(booked: Booked, account: str, since: str = "") -> Iterator[tuple[str, BookedEvent]]:
    """Each id that the account used on that day or later, with the day's latest event under it."""
    for day, accounts in booked.items():
        if day >= since and account in accounts:
            yield from accounts[account].items()


def booked_under(
    booked: Booked, account: str, id: str, type: str, since: str = ""
) -> list[BookedEvent]:
    """The account's events of that id and type, booked on that day or later, oldest first."""
    found: list[BookedEvent] = []
    for day, accounts in booked.items():
        by_id = accounts.get(account)
        if by_id is not None and id in by_id and day >= since:
            found += [event for event in oldest_first(by_id[id]) if event.type == type]
    return found

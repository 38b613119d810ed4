"""The one store of option prices in a process, which all of its partitions share.

A price is kept as a *row* of bytes that never changes; a new price is a new row. A partition holds
only a reference to the row that it has reached for each series (see `price_table`). So the market
is stored once while the partitions agree, and one that is recovering, or is behind in the prices
topic, keeps its older rows without setting the others back or seeing their newer ones.
"""

from datetime import date
from struct import Struct
from sys import intern
from typing import Final

ROW: Final = Struct("<6q?q")  # the fields of `instrument.Row`
_HEARD_AT: Final = 4
_unpack: Final = ROW.unpack


class ExpiryRows:
    """The latest row of each series of one root and expiry date."""

    def __init__(self) -> None:
        # By the right and strike, as C00750000. Series are only ever added, so a number lasts.
        self.numbers: Final[dict[str, int]] = {}
        self._latest: Final[list[bytes]] = []

    def add(self, name: str, row: bytes) -> int:
        # The same few thousand names recur in every expiry, so one copy of each serves them all.
        number = self.numbers[intern(name)] = len(self._latest)
        self._latest.append(row)
        return number

    def shared(self, number: int, row: bytes, heard_at: int) -> bytes:
        """The copy to keep of that row: the one already here, if another partition has made it."""
        latest = self._latest[number]
        if row == latest:
            return latest
        if heard_at >= _unpack(latest)[_HEARD_AT]:
            self._latest[number] = row
        return row


class PriceCache:
    def __init__(self) -> None:
        self._by_date: Final[dict[date, dict[str, ExpiryRows]]] = {}  # and by the expiry's name

    def rows_of(self, name: str, expires: date) -> ExpiryRows:
        return self._by_date.setdefault(expires, {}).setdefault(name, ExpiryRows())

    def forget(self, name: str, expires: date) -> None:
        """A partition that still has that expiry loses nothing, as it holds its own references."""
        self._by_date.get(expires, {}).pop(name, None)

    def forget_before(self, day: date) -> None:
        """Drops what expired while no partition here had it, as after one was given up."""
        for expires in [each for each in self._by_date if each < day]:
            del self._by_date[expires]

"""When a product trades outside its regular hours, and in which months it expires."""

from typing import Any, Final, cast

from margingate.engine.reference.kinds import MINUTE, Kind, Whole, spelt
from margingate.engine.reference.products import Value

_MOST_SESSIONS: Final = 10


def session_minutes(session: str) -> tuple[int, int]:
    """Its start and end, in minutes after midnight. One that ends earlier runs overnight."""
    start, _, end = session.partition("-")
    return cast(int, MINUTE.read(start)), cast(int, MINUTE.read(end))


class Sessions(Kind):
    def read(self, value: object, in_event: bool = False) -> Value:
        fault = 'must be a list of Chicago hours such as ["15:15-16:00", "19:15-08:25"], not '
        if not isinstance(value, list) or len(value) > _MOST_SESSIONS:
            raise ValueError(fault + spelt(value))
        sessions = []
        for each in value:
            try:
                start, end = session_minutes(str(each))
            except ValueError:
                raise ValueError(fault + spelt(each)) from None
            if start == end:
                raise ValueError(f"has a session that ends as it begins, {spelt(each)}")
            sessions.append(f"{MINUTE.show(start)}-{MINUTE.show(end)}")
        return sorted(set(sessions))


class Months(Kind):
    """Held as text, like every list among the terms."""

    def read(self, value: object, in_event: bool = False) -> Value:
        if not isinstance(value, list):
            raise ValueError(f"must be a list of months such as [3, 6, 9, 12], not {spelt(value)}")
        month = Whole(1, 12)
        return [str(each) for each in sorted({cast(int, month.read(given)) for given in value})]

    def show(self, value: Any) -> str:
        return ", ".join(value) or "any"

"""RFC 3339 times, to and from microseconds since the epoch.

`datetime` does the real work. Every event has a time read and most have one written, so both have
a short cut for a time in the same minute as the last. Compiled, reading is then six times as fast,
and writing over twenty times.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import Final

from margingate.engine.base.input_limits import FIRST_YEAR, LAST_YEAR

SECOND: Final = 1_000_000
MINUTE: Final = 60_000_000
EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND: Final = timedelta(microseconds=1)
_SHAPE: Final = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d(:?\d\d)?)")
# "000" to "999", and "00" to "59".
_DIGITS: Final = [str(1000 + n)[1:] for n in range(1000)]
_SECONDS: Final = [digits[1:] for digits in _DIGITS[:60]]

NO_TIME: Final = -1

DAY: Final = 86_400 * SECOND
NEVER: Final = 1 << 61


class _Recent:
    """Times come in runs, so the last minute read and the last written are kept."""

    def __init__(self) -> None:
        self.minute_text = "1970-01-01T00:00:"
        self.minute = 0
        self.written_minute = -1
        self.written_minute_text = ""
        self.written = -1
        self.written_text = ""


_RECENT: Final = _Recent()


def _parse_in_full(text: str) -> int:
    spelling = text.strip().upper()
    if _SHAPE.fullmatch(spelling):
        try:
            moment = datetime.fromisoformat(spelling)
        except ValueError:
            pass
        else:
            since = (moment - EPOCH) // MICROSECOND
            if since >= 0 and moment.year <= LAST_YEAR:
                return since
            raise ValueError(f"{text!r} is not between {FIRST_YEAR} and {LAST_YEAR}")
    raise ValueError(f"{text[:40]!r} is not a time with its zone, such as 2016-04-04T14:00:00Z")


def _past_the_minute(text: str) -> int:
    """The microseconds in the `SS[.ffffff]Z` that ends a time in UTC, or -1 for any other text.

    In `2016-04-04T14:00:01.5Z` the seconds begin at place 17 and the point is at 19. Missing
    decimals count as 0, and those after the sixth are checked and dropped. The character codes
    are 90 for Z, 46 for the point and 48 for 0.
    """
    last = len(text) - 1
    if last < 19 or last == 20 or last > 29 or ord(text[last]) != 90:
        return -1
    if last > 19 and ord(text[19]) != 46:
        return -1
    total = 0
    for place in range(17, 26 if last < 26 else last):
        if place != 19:
            digit = ord(text[place]) - 48 if place < last else 0
            if digit < 0 or digit > 9:
                return -1
            if place < 26:
                total = total * 10 + digit
    return total if total < MINUTE else -1


def parse_time(text: str) -> int:
    """Raises ValueError with the cause."""
    past = _past_the_minute(text)
    if past >= 0 and text.startswith(_RECENT.minute_text):
        return _RECENT.minute + past
    moment = _parse_in_full(text)
    if past >= 0 and text[16] == ":":
        _RECENT.minute_text = text[:17]
        _RECENT.minute = moment - past
    return moment


def _whole_seconds(second: int) -> str:
    return (EPOCH + timedelta(seconds=second)).isoformat()[:19]


def format_time(moment: int) -> str:
    """In UTC, with six decimals unless it is a whole second."""
    fraction = "." + str(SECOND + moment % SECOND)[1:] if moment % SECOND else ""
    return _whole_seconds(moment // SECOND) + fraction + "Z"


def stamp(moment: int) -> str:
    """As `format_time`, without the Z. For the order path, and for one thread only."""
    if moment != _RECENT.written:
        minute = moment // MINUTE
        if minute != _RECENT.written_minute:
            _RECENT.written_minute = minute
            _RECENT.written_minute_text = _whole_seconds(minute * 60)[:17]
        start, second = _RECENT.written_minute_text, _SECONDS[moment // SECOND % 60]
        micros = moment % SECOND
        if micros:
            text = f"{start}{second}.{_DIGITS[micros // 1000]}{_DIGITS[micros % 1000]}"
        else:
            text = start + second
        _RECENT.written = moment
        _RECENT.written_text = text
    return _RECENT.written_text

"""The audit trail for the long term: one gzipped file of JSON lines for each day in Chicago.

The files need no Margingate to read. Each has its lines, as `audit --json` gives them, and last the
settings that they rest on. Beside it is its SHA-256, as `sha256sum` writes that.
"""

import gzip
import hashlib
import os
import zlib
from collections.abc import AsyncIterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from margingate.engine.base.calendar import chicago_day, chicago_time
from margingate.engine.base.times import parse_time
from margingate.gateway.base.errors import Refused
from margingate.gateway.journal.audit import (
    AuditLine,
    JournalSource,
    Period,
    bears_on,
    encode,
    is_worth_keeping,
    parse,
)
from margingate.gateway.journal.records import newer

FORMAT = 1
_SUFFIX = ".jsonl.gz"


def _days_in(folder: Path) -> dict[date, Path]:
    days = {}
    for path in sorted(folder.glob(f"audit-????-??-??{_SUFFIX}")):
        try:
            days[date.fromisoformat(path.name[6:16])] = path
        except ValueError:
            # It may be a day of the trail under a mistyped name, so it can't be passed over.
            raise Refused(f"{path} is named for no real day. Rename it, or move it away.") from None
    return days


def _checksum_line(path: Path, name: str) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n"


class DayFile:
    """It has another name until it is whole, so that an interrupted run leaves no short day."""

    def __init__(self, folder: Path, day: date) -> None:
        self._path = folder / f"audit-{day}{_SUFFIX}"
        self._unfinished = folder / f".{self._path.name}.{os.getpid()}"
        self._file = gzip.GzipFile(self._unfinished, "wb", compresslevel=6)
        self._versions: set[str] = set()
        self.count = 0

    def add(self, line: AuditLine) -> None:
        self._file.write(encode(line) + b"\n")
        self._versions.add(line.settings)
        self.count += 1

    def finish(self, known: dict[str, Any]) -> None:
        settings = {version: known.get(version) for version in sorted(self._versions - {""})}
        self._file.write(encode({"format": FORMAT, "lines": self.count, "settings": settings}))
        self._file.write(b"\n")
        self._file.close()
        checksum = Path(f"{self._path}.sha256")
        checksum.write_text(_checksum_line(self._unfinished, self._path.name))
        for path in (self._unfinished, checksum):
            with path.open("rb") as file:
                os.fsync(file.fileno())
        self._unfinished.rename(self._path)

    def close(self) -> None:
        self._unfinished.unlink(missing_ok=True)
        self._file.close()


@dataclass
class Saved:
    lines: dict[date, int] = field(default_factory=dict)  # of each day that was written
    missing_through: date | None = None  # the journal was cut before this day had been saved


async def save_days(source: JournalSource, folder: Path, now: int) -> Saved:
    """Writes each day that the journal holds whole and the folder lacks. Raises OSError.

    A day is whole once it is over by the time `now`, and the journal has gone on to a later one.
    """
    folder.mkdir(parents=True, exist_ok=True)
    kept, files, latest = _days_in(folder), dict[date, DayFile](), date.min
    saved, seen, today = Saved(), set[object](), chicago_day(now)
    with ExitStack() as closers:
        async for moment, line in source.lines(Period()):
            day = chicago_day(moment)
            latest = max(latest, day)
            if day in kept or day >= today:
                continue
            if day not in files:
                files[day] = DayFile(folder, day)
                closers.callback(files[day].close)
            key = line.firm_wide_key()
            if is_worth_keeping(line) and (line.outputs or key is None or key not in seen):
                seen.add(key)
                files[day].add(line)
        cut = None if source.trimmed_at is None else chicago_day(source.trimmed_at)
        for day, file in sorted(files.items()):
            if day < latest and (cut is None or day > cut):
                file.finish(source.settings)
                saved.lines[day] = file.count
    if cut is not None and kept and cut not in kept and min(kept) < cut:
        saved.missing_through = cut
    return saved


class ArchiveSource:
    """Reads what `save_days` wrote. A file that is damaged or altered raises Refused."""

    def __init__(self, folder: Path) -> None:
        self._days = _days_in(folder)
        self.since = str(min(self._days, default=""))
        self.settings: dict[str, Any] = {}

    async def lines(
        self, period: Period, text: bytes = b"", accounts: set[str] | None = None
    ) -> AsyncIterator[tuple[int, AuditLine]]:
        for day, path in self._days.items():
            if chicago_time(day, 0) >= period.end or chicago_time(day, 24 * 60) <= period.start:
                continue
            try:
                if Path(f"{path}.sha256").read_text() != _checksum_line(path, path.name):
                    raise Refused(f"{path} does not match its .sha256: it has been changed.")
                with gzip.open(path) as file:
                    for fields in (parse(raw) for raw in file if text in raw):
                        if "format" in fields:
                            self._take_settings(path, fields)
                        elif bears_on(accounts, fields["account"], fields["event"] is not None):
                            moment = parse_time(fields["ts"])
                            if moment in period:
                                yield moment, AuditLine(**fields)
            except (OSError, EOFError, ValueError, zlib.error) as error:
                raise Refused(f"{path} can't be read: {error}") from None

    def _take_settings(self, path: Path, last_line: dict[str, Any]) -> None:
        if last_line["format"] > FORMAT:
            raise newer(str(path), last_line["format"], FORMAT)
        self.settings |= last_line["settings"]

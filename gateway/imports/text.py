"""Lines from a file or a pipe, whatever its compression, encoding and line ends."""

import codecs
import gzip
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import charset_normalizer

STDIN = "-"
_CHUNK_BYTES = 1 << 16
_GZIP = b"\x1f\x8b"
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# A table's encoding is judged on this much of it, as its first accent may come late.
_TABLE_SAMPLE_CHUNKS = 128
# Figures and punctuation look disorderly to charset_normalizer, whose default suits prose.
_MAX_DISORDER = 2.0
_NOT_TEXT = (
    (b"PK\x03\x04", "a spreadsheet workbook or a zip archive"),
    (b"\xd0\xcf\x11\xe0", "an old Excel workbook"),
    (b"%PDF", "a PDF"),
)
_NO_ENCODING = "this is not text in UTF-8, UTF-16, UTF-32 or Windows-1252, or it is damaged"


class FileError(Exception):
    """A file that can't be read, or read any further. `line` is 0 where no one line is at fault."""

    def __init__(self, file: str, line: int, cause: str) -> None:
        super().__init__(f"{file}, line {line}: {cause}" if line else f"{file}: {cause}")
        self.file = file
        self.line = line
        self.cause = cause


class UnterminatedLine(bytes):
    """A last line with no line end. The file may have been cut off within it."""


def read_lines(
    path: str | Path, max_bytes: int, before_read: Callable[[], object] | None = None
) -> Iterator[tuple[int, bytes]]:
    """Numbered lines in UTF-8, without their ends.

    A line longer than `max_bytes` stays longer than that, but may be cut, so that memory is
    bounded. Give `before_read` for a stream of events: it is called whenever the next read might
    have to wait, and no line is held back until more have come.
    """
    number = 0
    try:
        for lines in _split(_utf8(path, is_stream=before_read is not None), max_bytes):
            yield from enumerate(lines, number + 1)
            number += len(lines)
            if before_read:
                before_read()
    except FileError as fault:
        raise FileError(fault.file, number + 1 if number else 0, fault.cause) from None


def read_chunks(path: str | Path) -> Iterator[bytes]:
    """The bytes as they are, but unzipped, for a format that declares its own encoding."""
    try:
        with open(
            sys.stdin.fileno() if path == STDIN else path, "rb", closefd=path != STDIN
        ) as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
            while chunk := file.read1(_CHUNK_BYTES):
                yield chunk
    except EOFError:
        raise FileError(str(path), 0, "the compressed file is cut short here") from None
    except (gzip.BadGzipFile, zlib.error) as fault:
        raise FileError(str(path), 0, f"the compressed file is damaged ({fault})") from None
    except OSError as fault:
        raise FileError(str(path), 0, str(fault.strerror)) from None


def _utf8(path: str | Path, is_stream: bool) -> Iterator[bytes]:
    chunks = read_chunks(path)
    first: list[bytes] = []
    damage = None
    try:
        first.extend(islice(chunks, 1 if is_stream else _TABLE_SAMPLE_CHUNKS))
    except FileError as fault:
        damage = fault  # raised last, as the lines before it are good
    sample = b"".join(first)
    for magic, kind in _NOT_TEXT:
        if sample.startswith(magic):
            raise FileError(str(path), 0, f"this is {kind}, not text; save it as CSV")
    # Any line end or digit has a zero byte in UTF-16, which a short file may otherwise pass for.
    candidates = [*_UNICODE] if 0 in sample else ["utf_8"]
    candidates.append("latin_1" if is_stream else "cp1252")
    matches = charset_normalizer.from_bytes(
        sample, cp_isolation=candidates, threshold=_MAX_DISORDER, preemptive_behaviour=False
    )
    # A short file with a few Cyrillic letters can score higher as something else than UTF-8.
    match = min(matches, key=lambda each: each.encoding != "utf_8" or 0 in sample, default=None)
    if match is None:
        raise FileError(str(path), 0, _NO_ENCODING)
    # JSON has no 8-bit encoding. Such bytes pass unchanged, so that only their own line is refused.
    encoding = {"utf_8": "utf_8_sig", "latin_1": "utf_8_sig"}.get(match.encoding, match.encoding)
    try:
        for text in codecs.iterdecode(chain(first, chunks), encoding, "surrogateescape"):
            yield text.encode(errors="surrogateescape")
    except UnicodeError:
        raise FileError(str(path), 0, _NO_ENCODING) from None
    if damage:
        raise damage


def _split(chunks: Iterable[bytes], max_bytes: int) -> Iterator[list[bytes]]:
    unfinished = b""
    after_return = False
    for chunk in chunks:
        fresh = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        if fresh:
            lines = (unfinished + fresh).splitlines()
            unfinished = b"" if fresh.endswith((b"\n", b"\r")) else lines.pop()[: max_bytes + 1]
            yield lines
    if unfinished:
        yield [UnterminatedLine(unfinished)]

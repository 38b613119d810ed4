"""A SPAN file's parameters as lines of text, which is how a load sends and the journal keeps them.

file DAY CURRENCY
commodity CODE TWIN...                  then its own lines of the next three kinds
minimum FIRST_MONTH LAST_MONTH RATE
delivery MONTH IN_SPREADS OUTRIGHT
intra RATE LEG...                       a leg is: CODE FIRST_MONTH LAST_MONTH SIDE RATIO
inter RATE LEG...
series PRODUCT PERIOD SETTLES CODE MONTH    then a line for each contract: see `Series.rows`
"""

import re
from datetime import date
from typing import Final

from margingate.engine.base.money import ONE
from margingate.engine.reference.span import (
    Commodity,
    DeliveryRate,
    MinimumTier,
    Series,
    SpanFile,
    Spread,
    SpreadLeg,
)
from margingate.engine.reference.uploads import Loaded, unpacked

SECTION: Final = "parameters"

_NAME: Final = r" [!-~]{1,32}"
_COUNT: Final = r" \d{1,19}"
_LEG: Final = rf"{_NAME}{_COUNT}{_COUNT} -?1 [1-9]\d{{0,18}}"
_HEAD: Final = re.compile(
    rf"file{_NAME}{_NAME}(?:\ncommodity{_NAME}(?: 1[0-5]| \d){{16}}"
    rf"(?:\n(?:minimum|delivery)(?:{_COUNT}){{3}}|\nintra{_COUNT}(?:{_LEG})+)*+)++"
    rf"(?:\ninter{_COUNT}(?:{_LEG})+)*+",
    re.ASCII,
)
_SERIES: Final = re.compile(
    rf"[!-~]{{1,32}}(?:{_NAME}){{3}}{_COUNT}(?:\n(?:F|[CP]-?\d{{1,19}})(?: -?\d{{1,31}}+){{18}})*+",
    re.ASCII,
)
_LATEST: Final[dict[str, SpanFile]] = {}  # by version, so that all partitions share one copy


def _spread_line(kind: str, spread: Spread) -> str:
    legs = [f"{x.commodity} {x.first_month} {x.last_month} {x.side} {x.ratio}" for x in spread.legs]
    return f"{kind} {spread.rate} {' '.join(legs)}"


def as_text(file: SpanFile) -> bytes:
    lines = [f"file {file.day} {file.currency}"]
    for each in file.commodities.values():
        lines.append(f"commodity {each.code} {' '.join([str(twin) for twin in each.twins])}")
        lines += [f"minimum {x.first_month} {x.last_month} {x.rate}" for x in each.minimums]
        lines += [f"delivery {x.month} {x.in_spreads} {x.outright}" for x in each.delivery]
        lines += [_spread_line("intra", spread) for spread in each.spreads]
    lines += [_spread_line("inter", spread) for spread in file.inter_spreads]
    for x in file.series:
        lines.append(f"series {x.product} {x.period} {x.settles or '-'} {x.commodity} {x.month}")
        lines += [f"{key} {row}" for key, row in x.rows.items()]
    return "\n".join(lines).encode()


def _spread(words: list[str]) -> Spread:
    legs = [SpreadLeg(words[n], *map(int, words[n + 1 : n + 5])) for n in range(1, len(words), 5)]
    return Spread(int(words[0]), legs)


def _series(block: str) -> Series:
    head, *lines = block.split("\n")
    product, period, settles, commodity, month = head.split()
    rows = {line[: line.index(" ")]: line[line.index(" ") + 1 :] for line in lines}
    return Series(product, period, settles.strip("-"), commodity, int(month), rows)


def from_text(data: bytes) -> SpanFile:
    """Raises ValueError for what `as_text` could not have written."""
    head, *blocks = data.decode("ascii").split("\nseries ")
    if not (_HEAD.fullmatch(head) and blocks and all(_SERIES.fullmatch(each) for each in blocks)):
        raise ValueError("these are not SPAN parameters as margingate load packs them")
    lines = [line.split() for line in head.split("\n")]
    commodities: list[Commodity] = []
    inter_spreads: list[Spread] = []
    for line in lines[1:]:
        kind, words = line[0], line[1:]
        if kind == "commodity":
            twins = [int(word) for word in words[1:]]
            commodities.append(Commodity(words[0], twins, [], [], []))
        elif kind == "minimum":
            commodities[-1].minimums.append(MinimumTier(*map(int, words)))
        elif kind == "delivery":
            commodities[-1].delivery.append(DeliveryRate(*map(int, words)))
        else:
            (inter_spreads if kind == "inter" else commodities[-1].spreads).append(_spread(words))
    series = [_series(each) for each in blocks]
    day = date.fromisoformat(lines[0][1]).isoformat()
    file = SpanFile(day, lines[0][2], commodities, inter_spreads, series)
    if any(each.commodity not in file.commodities for each in series):
        raise ValueError("a series is in a commodity that the SPAN parameters lack")
    if any(spread.rate > ONE for spread in inter_spreads):
        raise ValueError("a credit between commodities is above the whole price risk")
    return file


def loaded_file(loaded: Loaded) -> SpanFile:
    """Raises ValueError, with the cause."""
    file = _LATEST.get(loaded.version)
    if file is None:
        if list(loaded.sections) != [SECTION]:
            raise ValueError(f"a SPAN upload has the one section '{SECTION}'")
        file = from_text(unpacked(loaded.sections[SECTION]))
        # The one in force is kept beside the newest, which may yet be refused.
        for version in list(_LATEST)[:-1]:
            _LATEST.pop(version, None)
        _LATEST[loaded.version] = file
    return file

"""Reads OCC's reports as they are downloaded. Each file is known by its header."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path

import orjson

from margingate.engine.api import reports
from margingate.engine.base.money import ONE
from margingate.gateway.imports.columns import counted, printable
from margingate.gateway.imports.dates import Dates
from margingate.gateway.imports.table import Row, Table, TableLayout
from margingate.gateway.imports.text import FileError

Rows = list[list[object]]

_HEADINGS = {
    "symbol": ["Symbol"],
    "type": ["Product Type"],
    "description": ["Description"],
    "portfolio_eligible": ["Product CPM Eligible", "CPM Eligible"],
    "haircut_minimum": ["RBH Minimum Charge Per Contract"],
    "portfolio_minimum": ["CPM Minimum Charge Per Contract"],
    "multiplier": ["Contract Multiplier"],
    "factor": ["Market Move Adjustment Factor", "MMAF"],
    "etf": ["ETF"],
    "etn": ["ETN"],
    "listed_options": ["Listed Options"],
    "class_group": ["Class Group"],
    "product_group": ["Product Group"],
    "offset": ["Product Group Offset %"],
    "portfolio_down": ["CPM % Down"],
    "portfolio_up": ["CPM % Up"],
    "market_maker_down": ["RBH Market Maker % Down"],
    "market_maker_up": ["RBH Market Maker % Up"],
    "broker_dealer_down": ["RBH Firm % Down"],
    "broker_dealer_up": ["RBH Firm % Up"],
    "portfolio_group": ["Portfolio Group"],
    "portfolio_offset": ["Portfolio Group Offset %"],
    "basket_offset": ["Basket Offset %"],
    "series_root": ["ProductSymbol"],
}
_PRODUCT_COLUMNS = ["symbol", "portfolio_eligible", "factor", "class_group", "product_group"]
_CONTRACT_COLUMNS = ["multiplier", "haircut_minimum", "portfolio_minimum"]
# Each kind of report, by the column that only it has: its name, and its other columns.
KINDS = {
    "type": ("included products", [*_PRODUCT_COLUMNS, *_CONTRACT_COLUMNS, "etf", "etn"]),
    "listed_options": ("leveraged funds", _PRODUCT_COLUMNS),
    "offset": ("product groups", ["product_group", *reports.RANGE_KEYS]),
    "portfolio_group": ("portfolio groups", ["product_group", "portfolio_offset"]),
    "basket_offset": ("class groups", ["class_group", "product_group"]),
    "series_root": ("series", []),
}
_LAYOUT = TableLayout(
    headings=_HEADINGS,
    required=[list(KINDS)],
    numbers=["factor", *_CONTRACT_COLUMNS, "offset", "portfolio_offset", *reports.RANGE_KEYS],
)
_LAST_LINE = re.compile(r"last update( date| time)?:?$", re.IGNORECASE)
_US_DATE = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})", re.ASCII)


@dataclass
class ReportFile:
    """What one file gave. Each of its rows is either used or passed over."""

    name: str
    kind: str
    day: date | None = None
    has_last_line: bool = False  # OCC ends a report with the time of its last update
    used: int = 0
    passed_over: Counter[str] = field(default_factory=Counter)  # by reason
    sections: dict[str, Rows] = field(default_factory=dict)

    def summary(self) -> list[str]:
        dated = f" of {self.day}" if self.day else ""
        total = self.used + self.passed_over.total()
        lines = [f"{self.name}: OCC's {self.kind}{dated}, {counted(total, 'row')}"]
        lines.append(f"{self.used:>9,} used")
        lines += [f"{n:>9,} passed over: {why}" for why, n in self.passed_over.most_common()]
        if self.kind != "series" and not self.has_last_line:
            lines.append("  It lacks OCC's last line, `Last Update`. See that it is whole.")
        return lines


class ReportReader:
    """The rows of one file, less its last line. Whatever is wrong in a row refuses the file."""

    def __init__(self, path: Path) -> None:
        try:
            self.table = Table(path, _LAYOUT)
        except FileError as fault:
            if not fault.cause.startswith("no header"):
                raise
            names = ", ".join(name for name, _ in KINDS.values())
            raise FileError(fault.file, 0, f"it has the header of no OCC report: {names}") from None
        header = self.table.header
        self.key = next(key for key in KINDS if key in header.columns)
        name, needed = KINDS[self.key]
        if missing := [_HEADINGS[column][0] for column in needed if column not in header.columns]:
            raise self.fault(header, f"OCC's {name} need the columns {', '.join(missing)}")
        self._width = 1 + max(header.columns[column] for column in [self.key, *needed])
        self.file = ReportFile(printable(path.name)[:200], name)
        self._millionths: dict[str, Decimal] = {}  # by cell, as most rows repeat a few figures

    def fault(self, row: Row, cause: str) -> FileError:
        return FileError(self.table.file, row.line, cause)

    def read_rows(self, take: Callable[[Row], None], *, needs_last_line: bool = True) -> None:
        count = 0
        for row in self.table:
            if any(map(_LAST_LINE.match, row.cells)):
                self.file.has_last_line = True
                self.file.day = _day(row.filled)
                continue
            if row.fault and self.key != "series_root":
                raise self.fault(row, row.fault)
            if len(row.cells) < self._width:
                raise self.fault(row, f"the row stops after {counted(len(row.cells), 'cell')}")
            try:
                take(row)
            except ValueError as fault:
                raise self.fault(row, str(fault)) from None
            count += 1
        if not count:
            raise FileError(self.table.file, 0, "it has no row below its header")
        if needs_last_line and not self.file.has_last_line:
            cause = "it lacks its last line, `Last Update`, and so seems to be cut off"
            raise FileError(self.table.file, 0, cause)

    def number(self, row: Row, column: str, least: int, most: int, per: int = 1) -> int:
        """In millionths, from `least` to `most`. `per` is 100 for a percentage."""
        cell, heading = row[column], _HEADINGS[column][0]
        if cell not in self._millionths:
            try:
                self._millionths[cell] = self.table.numbers.read(cell.rstrip("% ")) * ONE
            except ValueError as fault:
                raise ValueError(f"{heading}: {fault}") from None
        value = round(self._millionths[cell] / per)
        if not least <= value <= most:
            bounds = [f"{Decimal(bound * per) / ONE:f}" for bound in (least, most)]
            raise ValueError(f"{heading} must be from {bounds[0]} to {bounds[1]}, not {cell}")
        return value

    def is_yes(self, row: Row, column: str) -> bool:
        answer = row[column].lower()
        if answer not in ("yes", "y", "true", "no", "n", "false"):
            raise ValueError(f"{_HEADINGS[column][0]} must be Yes or No, not {row[column][:40]!r}")
        return answer in ("yes", "y", "true")

    def group(self, row: Row, column: str) -> str:
        cell = row.as_typed(column).removesuffix(".0")  # as pandas saves a whole number
        if not cell or (column == "product_group" and not cell.isdecimal()):
            raise ValueError(f"{cell[:40]!r} is not a {_HEADINGS[column][0].lower()}")
        return reports.group_name(cell)


def _day(cells: list[str]) -> date | None:
    for cell in cells:
        with suppress(ValueError):
            if us := _US_DATE.fullmatch(cell):
                return date(int(us[3]), int(us[1]), int(us[2]))
        with suppress(ValueError):
            return Dates().day(cell)
    return None


def sections_of(files: Iterable[ReportFile]) -> dict[str, bytes]:
    """As the engine takes them. Where two files speak of the same thing, the later dated counts."""
    sections: dict[str, list[dict[str, object]]] = {}
    for file in sorted(files, key=lambda each: each.day or date.max):
        for name, rows in file.sections.items():
            day = file.day.isoformat() if file.day else ""
            sections.setdefault(name, []).append({"source": file.name, "date": day, "rows": rows})
    return {name: orjson.dumps(section) for name, section in sections.items()}

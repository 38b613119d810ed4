"""What OCC's reports say, as the gateway keeps it.

`gateway/imports/occ.py` reads the files into sections, which are JSON: one for each kind of report,
and one for each root's series. A section is a list of files, each with its `source`, its `date` and
its `rows`. They can also come in an event from any sender, so every value is checked here again.
"""

import re
from typing import Any, Final

import orjson

from margingate.engine.base.money import ONE
from margingate.engine.reference.uploads import joined, unpacked, version_of

PRODUCTS: Final = "products"
LEVERAGED_FUNDS: Final = "leveraged_funds"
PRODUCT_GROUPS: Final = "product_groups"
PORTFOLIO_GROUPS: Final = "portfolio_groups"
SERIES: Final = "series."  # followed by the root
_NAMES: Final = (PRODUCTS, LEVERAGED_FUNDS, PRODUCT_GROUPS, PORTFOLIO_GROUPS)

STOCK: Final = "stock"
FUND: Final = "fund"
INDEX: Final = "index"
# OCC's product group for all that has no offset with other classes.
UNGROUPED: Final = "999"
# The rates that a product group gives, in the order in which its row has them.
RANGE_KEYS: Final = (
    "portfolio_down",
    "portfolio_up",
    "market_maker_down",
    "market_maker_up",
    "broker_dealer_down",
    "broker_dealer_up",
)
MAX_FACTOR: Final = 100 * ONE
MAX_MULTIPLIER: Final = 1_000_000
MAX_MINIMUM: Final = 1_000_000 * ONE
MAX_LIMIT_SHARES: Final = 10**13
# One that ends in two digits after a month's letter would be read as a future.
ROOT: Final = re.compile(r"[A-Z](?:[A-Z0-9.]{0,10}[A-Z])?", re.ASCII)
_SERIES_NAME: Final = re.compile(r"\d{6}[CP]\d{8}", re.ASCII)
_DATE: Final = re.compile(r"(\d{4}-\d\d-\d\d)?", re.ASCII)
_MAX_NAME: Final = 255


def _whole(value: object, least: int, most: int) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or not least <= value <= most:
        raise ValueError(f"{str(value)[:40]} is not a whole number from {least:,} to {most:,}")
    return value


def _name(value: object) -> str:
    if not isinstance(value, str) or len(value) > _MAX_NAME or not value.isprintable():
        raise ValueError(f"{str(value)[:40]!r} is not a name")
    return value


def _like(value: object, pattern: re.Pattern[str], what: str) -> str:
    if not isinstance(value, str) or not pattern.fullmatch(value):
        raise ValueError(f"{str(value)[:40]!r} is not {what}")
    return value


def _row(value: object, width: int) -> list[Any]:
    if not isinstance(value, list) or len(value) != width:
        raise ValueError(f"a row must be a list of {width} values")
    return value


class ReportedProduct:
    """A stock, fund or index with its options. A multiplier or a minimum of 0 was not given."""

    def __init__(self, source: str, row: list[Any]) -> None:
        self.source: Final = source
        self.row: Final = row
        self.kind: Final = _name(row[1])
        self.multiplier: Final = _whole(row[2], 0, MAX_MULTIPLIER)
        self.factor: Final = _whole(row[3], -MAX_FACTOR, MAX_FACTOR)  # its signed leverage
        self.class_group: Final = _name(row[4])
        self.product_group: Final = _name(row[5])
        self.portfolio_minimum: Final = _whole(row[6], 0, MAX_MINIMUM)  # for one contract
        self.haircut_minimum: Final = _whole(row[7], 0, MAX_MINIMUM)
        if self.kind not in (STOCK, FUND, INDEX):
            raise ValueError(f"{self.kind!r} is not a kind of product")


class ReportedGroup:
    def __init__(self, source: str, row: list[Any]) -> None:
        self.source: Final = source
        self.offset: Final = _whole(row[1], 0, ONE)
        self.ranges: Final = [_whole(move, 1, ONE) for move in row[2:]]  # see RANGE_KEYS


class ListedSeries:
    """Each name is an option's symbol without its root."""

    def __init__(self, source: str, row: list[Any]) -> None:
        self.source: Final = source
        self.limit_shares: Final = _whole(row[0], 0, MAX_LIMIT_SHARES)  # 0 if none is given
        names = row[1] if isinstance(row[1], list) else [None]
        self.names: Final = frozenset([_like(name, _SERIES_NAME, "a series") for name in names])


class ReportSection:
    """Raises ValueError, with the cause, if the text is not a section of that name."""

    def __init__(self, name: str, text: bytes) -> None:
        self.date = ""  # of its latest file, if that gives one
        self.sources: Final[list[str]] = []
        self.products: Final[dict[str, ReportedProduct]] = {}
        self.groups: Final[dict[str, ReportedGroup]] = {}
        self.portfolio_groups: Final[dict[str, dict[str, int]]] = {}  # by product group
        self.series: ListedSeries | None = None
        if name not in _NAMES and not name.startswith(SERIES):
            raise ValueError("no report has that name")
        files = orjson.loads(text)
        if not isinstance(files, list) or not files:
            raise ValueError("it must be a list of files")
        for file in files:
            if not isinstance(file, dict) or not isinstance(file.get("rows"), list):
                raise ValueError("a file must have a source, a date and rows")
            source = _name(file.get("source"))
            self.sources.append(source)
            self.date = max(self.date, _like(file.get("date"), _DATE, "a date"))
            for row in file["rows"]:
                self._add(name, source, row)

    def _add(self, name: str, source: str, given: object) -> None:
        if name in (PRODUCTS, LEVERAGED_FUNDS):
            row = _row(given, 8)
            self.products[_like(row[0], ROOT, "a root")] = ReportedProduct(source, row)
        elif name == PRODUCT_GROUPS:
            row = _row(given, 2 + len(RANGE_KEYS))
            self.groups[_name(row[0])] = ReportedGroup(source, row)
        elif name == PORTFOLIO_GROUPS:
            row = _row(given, 3)
            offsets = self.portfolio_groups.setdefault(_name(row[0]), {})
            offsets[_name(row[1])] = _whole(row[2], 0, ONE)
        else:
            self.series = ListedSeries(source, _row(given, 2))


class Reports:
    """Some sections, taken together. `version` tells them from any others."""

    def __init__(self, version: str, sections: dict[str, ReportSection]) -> None:
        self.version: Final = version
        self.sections: Final = sections

    def under(self, loaded: "Reports") -> "Reports":
        """These, which the settings name, with the loaded ones laid over them.

        A load stays in the journal, so it gives way once the settings name a later report.
        """
        sections = dict(self.sections)
        for name, section in loaded.sections.items():
            if not (name in sections and "" < section.date < sections[name].date):
                sections[name] = section
        return Reports(self.version + loaded.version, sections)

    def product(self, root: str) -> ReportedProduct | None:
        for name in (PRODUCTS, LEVERAGED_FUNDS):
            section = self.sections.get(name)
            if section is not None and root in section.products:
                return section.products[root]
        return None

    def roots(self) -> list[str]:
        return [root for section in self.sections.values() for root in section.products]

    def facts(self, root: str, product_group: str) -> str:
        """All that they say of a root, for comparing. The group counts if they don't give one."""
        product, series = self.product(root), self.series(root)
        name = product_group if product is None else product.product_group
        group, section = self.group(name), self.sections.get(PORTFOLIO_GROUPS)
        return repr(
            [
                None if product is None else product.row[1:],
                None if group is None else [group.offset, *group.ranges],
                None if section is None else section.portfolio_groups.get(name, {}),
                None if series is None else series.limit_shares,
            ]
        )

    def says_the_same(self, other: "Reports", root: str) -> bool:
        """Whether both list the root, with the same figures from files of the same names."""
        mine, theirs = self.product(root), other.product(root)
        if mine is None or theirs is None or mine.source != theirs.source:
            return False
        same_files = self._group_files() == other._group_files()
        same_series = self.series(root) is other.series(root)
        return same_files and same_series and self.facts(root, "") == other.facts(root, "")

    def _group_files(self) -> list[list[str]]:
        names = [PRODUCT_GROUPS, PORTFOLIO_GROUPS]
        return [self.sections[name].sources for name in names if name in self.sections]

    def member_of(self, class_group: str) -> str:
        """A root in that class group, or "" if there is none."""
        for section in self.sections.values():
            for root, product in section.products.items():
                if product.class_group == class_group:
                    return root
        return ""

    def group(self, name: str) -> ReportedGroup | None:
        section = self.sections.get(PRODUCT_GROUPS)
        return None if section is None else section.groups.get(name)

    def series(self, root: str) -> ListedSeries | None:
        section = self.sections.get(SERIES + root)
        return None if section is None else section.series


NO_REPORTS: Final = Reports("", {})


# A cache for the whole process, so that only the first partition reads a section: by its name, the
# packed text that was last read and what it said.
_read: Final[dict[str, tuple[str, ReportSection]]] = {}


def read_reports(packed: dict[str, str], version: str = "") -> Reports:
    """Raises ValueError, with the cause. Give the version if it is already known."""
    sections = {}
    for name, text in packed.items():
        known = _read.get(name)
        if known is None or known[0] != text:
            try:
                known = _read[name] = (text, ReportSection(name, unpacked(text)))
            except ValueError as fault:
                raise ValueError(f"the section {name[:40]!r} can't be used: {fault}") from None
        sections[name] = known[1]
    return Reports(version or version_of(joined(packed)), sections)

"""E*TRADE's portfolio download."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise, takewhile

from margingate.gateway.imports.brokers.profile import ExportProfile, Sections
from margingate.gateway.imports.brokers.titles import has_figures
from margingate.gateway.imports.table import Row, Table, heading_key
from margingate.gateway.imports.text import FileError

# Where a position has its symbol, a lot has the day that it was bought, or dashes.
_LOT = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|-+|various", re.IGNORECASE)


def _has(row: Row, heading: str) -> bool:
    return heading_key(heading) in map(heading_key, row.cells)


def _read_titles(table: Table, sections: Sections) -> None:
    for index, title in enumerate(table.titles):
        if _has(title, "Net Account Value"):
            accounts = list(takewhile(has_figures, table.titles[index + 1 :]))
            if len(accounts) > 1 and "account" not in table.header.columns:
                cause = "it has several accounts, and its rows name none; download each alone"
                raise FileError(table.file, accounts[1].line, cause)
            for row in accounts:
                sections.accounts[row.line] = row.cells[0]
                sections.skipped[row.line] = "a summary of the account"
    for above, row in pairwise(table.titles):
        shows_all = not row.cells[0] and row.filled[0].lower() == "all"
        if _has(above, "Security type(s)") and _has(above, "Sort by") and not shows_all:
            cause = "a filter hides some positions; download them all"
            raise FileError(table.file, row.line, cause)


def _lots_differ(table: Table, position: Row, lots: Sequence[Row]) -> bool:
    try:
        total = sum((table.numbers.read(lot["qty"]) for lot in lots), Decimal(0))
        # Each lot is rounded to four decimals.
        return abs(total - table.numbers.read(position["qty"])) > Decimal("0.0001") * len(lots)
    except ValueError:
        return True


def _sections(table: Table, rows: Sequence[Row]) -> Sections:
    sections = Sections()
    _read_titles(table, sections)
    positions: list[tuple[Row, list[Row]]] = []
    for row in rows:
        if positions and row["qty"] and _LOT.fullmatch(row.as_typed("symbol")):
            positions[-1][1].append(row)
        elif row["qty"]:
            positions.append((row, []))
    for position, lots in positions:
        lines = [lot.line for lot in lots]
        if lots and _lots_differ(table, position, lots):
            cause = f"a tax lot, and the lots don't add up to the position on line {position.line}"
            sections.left_out.update(dict.fromkeys(lines, cause))
        else:
            sections.skipped.update(dict.fromkeys(lines, "a tax lot of a position that is counted"))
    return sections


PORTFOLIO = ExportProfile(
    "E*TRADE portfolio",
    marks=[("Net Account Value",), ("Last Price $", "Price Paid $")],
    sections=_sections,
)

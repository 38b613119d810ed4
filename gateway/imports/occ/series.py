"""The result of OCC's series search: each series of a root, and its position limit in shares."""

import re
from datetime import date

from margingate.engine.api import reports
from margingate.engine.base.symbols import CALL, PUT, option_symbol
from margingate.gateway.imports.occ.reader import ReportReader
from margingate.gateway.imports.table import Row

# The rows have one more tab than the header, so the values are read by their order.
_ROW = re.compile(
    r"(?P<root>\w{1,6}) (?P<year>20\d\d) (?P<month>\d\d?) (?P<day>\d\d?) (?P<dollars>\d{1,5})"
    r" (?P<mills>\d{1,3}) (?P<rights>C +P|C|P)(?: [\d,.']+){2} (?P<limit>\d{1,13}|\d{1,3}"
    r"(?:[,.' ]\d{3}){1,3})",
    re.ASCII,
)
_COLUMNS = "a root, year, month, day, strike, its thousandths, C or P, two counts and a limit"


def read_series(reader: ReportReader) -> None:
    names: dict[str, set[str]] = {}
    limits: dict[str, int] = {}

    def take(row: Row) -> None:
        found = _ROW.fullmatch(" ".join(row.filled).upper())
        if found is None:
            raise ValueError(f"the row is cut off or damaged: it needs {_COLUMNS}")
        root, limit = found["root"], int(re.sub(r"\D", "", found["limit"]))
        if row.is_unterminated and root not in limits:
            raise ValueError("the file stops with no line end, perhaps within the position limit")
        if limits.setdefault(root, limit) != limit:
            raise ValueError(
                f"{root}'s position limit is {limit:,} here and {limits[root]:,} above,"
                " so the file is cut off or damaged"
            )
        if root[0].isdigit():
            reader.file.passed_over["FLEX options"] += 1
            return
        expiry = date(int(found["year"]), int(found["month"]), int(found["day"]))
        strike = (int(found["dollars"]) * 1_000 + int(found["mills"])) * 1_000
        for right in found["rights"].split():
            kind = CALL if right == "C" else PUT
            names.setdefault(root, set()).add(option_symbol("", expiry, kind, strike))
        reader.file.used += 1

    reader.read_rows(take, needs_last_line=False)
    for root, listed in names.items():
        reader.file.sections[reports.SERIES + root] = [[limits[root], sorted(listed)]]

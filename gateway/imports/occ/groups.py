"""OCC's reports on class groups, product groups and portfolio groups."""

from margingate.engine.api import reports
from margingate.engine.base.money import ONE
from margingate.gateway.imports.occ.reader import ReportReader
from margingate.gateway.imports.table import Row

# A spreadsheet saves 10% as 0.1, which must not be taken for a tenth of one percent.
_LEAST_RANGE = ONE // 100


def read_product_groups(reader: ReportReader) -> None:
    rows: dict[str, list[object]] = {}

    def take(row: Row) -> None:
        name = reader.group(row, "product_group")
        ranges = [reader.number(row, key, _LEAST_RANGE, ONE, 100) for key in reports.RANGE_KEYS]
        given = [name, reader.number(row, "offset", 0, ONE, 100), *ranges]
        if rows.setdefault(name, given) != given:
            raise ValueError(f"product group {name} is given twice, with different figures")
        reader.file.used += 1

    reader.read_rows(take)
    reader.file.sections[reports.PRODUCT_GROUPS] = list(rows.values())


def read_portfolio_groups(reader: ReportReader) -> None:
    rows: list[list[object]] = []
    offsets: dict[str, int] = {}

    def take(row: Row) -> None:
        name = reader.group(row, "portfolio_group")
        offset = reader.number(row, "portfolio_offset", 0, ONE, 100)
        if offsets.setdefault(name, offset) != offset:
            raise ValueError(f"portfolio group {name} has two different offsets")
        rows.append([reader.group(row, "product_group"), name, offset])
        reader.file.used += 1

    reader.read_rows(take)
    reader.file.sections[reports.PORTFOLIO_GROUPS] = rows


def read_class_groups(reader: ReportReader) -> None:
    def take(row: Row) -> None:
        reader.group(row, "product_group")
        reader.file.passed_over["the included products give each product's groups"] += 1

    reader.read_rows(take)

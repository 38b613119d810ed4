"""OCC's included products, and its leveraged funds.

The included products have a row for each stock or fund, and another for its options. Options on
futures have the same product type as any others, and may share a stock's symbol: ES is Eversource
and the E-mini. They are told apart by having no stock in their class group, and by not being
eligible for portfolio margin.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from margingate.engine.api import reports
from margingate.engine.base.money import ONE
from margingate.gateway.imports.occ.reader import ReportReader
from margingate.gateway.imports.table import Row

_STOCK, _OPTIONS = "EQUI", "OPTN"
_OTHER_TYPES = {
    "FUTU": "futures",
    "CURR": "currencies",
    "OTCO": "over-the-counter options",
    "WARR": "warrants",
}
_ON_FUTURES = "options on futures and currencies"
_ADJUSTED = "adjusted or reduced contracts, whose deliverable the report does not give"
_SHARE_CLASS = re.compile(r"[/ ](?=[A-Z]$)")


@dataclass
class _ProductRow:
    row: Row
    symbol: str
    is_options: bool
    is_fund: bool
    is_eligible: bool  # for portfolio margin
    factor: int
    class_group: str
    product_group: str


def _product_row(reader: ReportReader, row: Row, is_options: bool, is_fund: bool) -> _ProductRow:
    return _ProductRow(
        row,
        _SHARE_CLASS.sub(".", row.as_typed("symbol").upper()),
        is_options,
        is_fund,
        reader.is_yes(row, "portfolio_eligible"),
        reader.number(row, "factor", -reports.MAX_FACTOR, reports.MAX_FACTOR),
        reader.group(row, "class_group"),
        reader.group(row, "product_group"),
    )


def read_leveraged(reader: ReportReader) -> None:
    found: list[_ProductRow] = []
    reader.read_rows(lambda row: found.append(_product_row(reader, row, False, True)))
    _keep(reader, reports.LEVERAGED_FUNDS, found)


def read_included(reader: ReportReader) -> None:
    found: list[_ProductRow] = []

    def take(row: Row) -> None:
        kind = row["type"].upper()
        if kind in (_STOCK, _OPTIONS):
            is_fund = reader.is_yes(row, "etf") | reader.is_yes(row, "etn")
            found.append(_product_row(reader, row, kind == _OPTIONS, is_fund))
        elif kind.isascii() and kind.isalpha():
            reader.file.passed_over[_OTHER_TYPES.get(kind, f"the product type {kind[:20]}")] += 1
        else:
            raise ValueError(f"{kind[:40]!r} is not a product type")

    reader.read_rows(take, needs_last_line=False)
    _check_last_cell(reader, found)
    _keep(reader, reports.PRODUCTS, found)


def _check_last_cell(reader: ReportReader, found: list[_ProductRow]) -> None:
    """A file cut within 999 would put its last stock in group 9 or 99."""
    if len(found) > 1 and found[-1].row.stops_in("product_group"):
        before, last = found[-2].product_group, found[-1].product_group
        if before != last and before.startswith(last):
            cause = f"the file stops at product group {last} with no line end, so it seems cut off"
            raise reader.fault(found[-1].row, cause)


def _why_passed_over(each: _ProductRow, stocks: Mapping[tuple[str, str], _ProductRow]) -> str:
    if each.is_options:
        stock = stocks.get((each.symbol, each.class_group))
        description = each.row["description"].upper()
        if each.symbol[:1].isdigit() and "FLEX" in description:
            return "FLEX options"
        if stock is None and not (each.is_eligible or each.is_fund):
            return _ON_FUTURES
        if each.symbol[:1].isdigit():
            return "FLEX options"
        # After a merger the options may keep their root, in the class group of the buyer's stock.
        is_merged = stock is None and (each.class_group, each.class_group) in stocks
        if each.symbol[-1:].isdigit() or (is_merged and _kind([each]) == reports.STOCK):
            return _ADJUSTED
        if stock is None and "BINARY" in description:
            return "binary options"
    return "" if reports.ROOT.fullmatch(each.symbol) else "symbols that are not tickers"


def _keep(reader: ReportReader, section: str, found: list[_ProductRow]) -> None:
    """Joins each stock's row with its options'."""
    stocks = {(each.symbol, each.class_group): each for each in found if not each.is_options}
    parents: dict[str, str] = {}
    by_root: dict[str, list[_ProductRow]] = {}
    for each in found:
        if parents.setdefault(each.class_group, each.product_group) != each.product_group:
            raise reader.fault(each.row, f"class group {each.class_group} is in two product groups")
        if reason := _why_passed_over(each, stocks):
            reader.file.passed_over[reason] += 1
        else:
            by_root.setdefault(each.symbol, []).append(each)
    used = [_agreeing(reader, rows) for rows in by_root.values()]
    members = Counter(rows[0].class_group for rows in used)
    reader.file.used = sum(map(len, used))
    reader.file.sections[section] = [_product(reader, rows, members) for rows in used]


def _agreeing(reader: ReportReader, rows: list[_ProductRow]) -> list[_ProductRow]:
    """The rows of one symbol. Where a stock and an index share it, it is the stock's."""
    first = min(rows, key=lambda each: each.is_options)
    same = [each for each in rows if each.class_group == first.class_group]
    if len(same) < len(rows):
        reader.file.passed_over["another product has the same symbol"] += len(rows) - len(same)
    return same


def _product(reader: ReportReader, rows: list[_ProductRow], members: Counter[str]) -> list[object]:
    first = rows[0]
    multiplier = portfolio_minimum = haircut_minimum = 0
    for each in rows:
        if each.is_options:
            try:
                multiplier, portfolio_minimum, haircut_minimum = _contract(reader, each, multiplier)
            except ValueError as fault:
                raise reader.fault(each.row, str(fault)) from None
    # A class group of one gives no offset, and neither may what portfolio margin does not admit.
    is_eligible = all(each.is_eligible for each in rows)
    stands_alone = first.product_group == reports.UNGROUPED and first.class_group == first.symbol
    stands_alone = not is_eligible or (stands_alone and members[first.class_group] == 1)
    return [
        first.symbol,
        _kind(rows),
        multiplier,
        max((each.factor for each in rows), key=abs),
        "" if stands_alone else first.class_group,
        first.product_group if is_eligible else reports.UNGROUPED,
        portfolio_minimum,
        haircut_minimum,
    ]


def _contract(reader: ReportReader, options: _ProductRow, earlier: int) -> tuple[int, int, int]:
    row = options.row
    multiplier, rest = divmod(
        reader.number(row, "multiplier", ONE, reports.MAX_MULTIPLIER * ONE), ONE
    )
    if rest or earlier not in (0, multiplier):
        raise ValueError(f"{options.symbol} needs one multiplier, which is a whole number")
    portfolio, haircut = [
        reader.number(row, column, 0, reports.MAX_MINIMUM) if row[column] else 0
        for column in ("portfolio_minimum", "haircut_minimum")
    ]
    return multiplier, portfolio, haircut


def _kind(rows: list[_ProductRow]) -> str:
    """The report does not mark an index. Its options are those that have no stock or fund."""
    first = rows[0]
    if any(each.is_fund for each in rows):
        return reports.FUND
    if all(each.is_options for each in rows) and (
        first.product_group != reports.UNGROUPED or "INDEX" in first.row["description"].upper()
    ):
        return reports.INDEX
    return reports.STOCK

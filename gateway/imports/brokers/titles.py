"""Accounts that are named by a title above their rows, as Schwab's are, and not by a column."""

import re
from collections.abc import Sequence

from margingate.gateway.imports.brokers.profile import Sections
from margingate.gateway.imports.table import Row, Table

TOTAL = re.compile(r"(?:account |grand |positions |sub ?)?totals?\b.*", re.IGNORECASE)
_FILE_TITLE = re.compile(
    r"Position(?:s| Statement) for (?:account )?(?P<account>.+?)(?: \(.*\))? (?:as of|on) ",
    re.IGNORECASE,
)
_ACCOUNT_TITLE = re.compile(r"account[ :#]+(?!totals?\b)\S+(?: \S+){0,3}", re.IGNORECASE)
_KIND = (
    r"(?:long|short|equity|index|open|common|preferred|stock|equities|share|etf|fund|option|call"
    r"|put|future|bond|cash|position|holding|and|&)s?"
)
_KINDS_TITLE = re.compile(rf"{_KIND}(?:[ ,/]+{_KIND})*:?", re.IGNORECASE)


def has_figures(row: Row) -> bool:
    return any(re.search(r"\d", cell) for cell in row.filled[1:])


def is_title(row: Row) -> bool:
    return not (row.fault or has_figures(row) or TOTAL.fullmatch(row.filled[0]))


def account_of_file(table: Table) -> dict[int, str]:
    """The account in a title such as `Positions for account 12 as of…`, by that title's line."""
    titles = ((title.line, _FILE_TITLE.search(title.text)) for title in table.titles)
    return {line: found["account"] for line, found in titles if found}


def titles_above_headers(table: Table, rows: Sequence[Row]) -> dict[int, str]:
    rows = [row for row in rows if not row.cells[0].startswith("# ")]
    above = [
        next((row for row in reversed(rows) if row.line < header.line), None)
        for header in table.headers
    ]
    return {row.line: row.filled[0] for row in above if row and is_title(row)}


def titled_accounts(table: Table, rows: Sequence[Row]) -> Sections:
    """A title names an account if it says `Account 12`, or stands above one of several headers."""
    is_all = any("all-accounts" in title.text.lower() for title in table.titles)
    if len(table.headers) == 1 and not is_all:
        lone = (row for row in rows if len(row.filled) == 1)
        named = {row.line: row.text for row in lone if _ACCOUNT_TITLE.fullmatch(row.text)}
        named = named if max(named, default=0) > table.header.line else {}
    else:
        # Stocks and the options that they cover may be two tables of one account.
        titles = titles_above_headers(table, rows).items()
        named = {line: text for line, text in titles if not _KINDS_TITLE.fullmatch(text)}
    return Sections(accounts={**account_of_file(table), **named})

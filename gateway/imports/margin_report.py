"""The margin of an export, as a table or as JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from textwrap import TextWrapper
from typing import Any

import orjson

from margingate.gateway.imports.columns import aligned, counted, money, printable
from margingate.gateway.imports.export_margin import AccountMargin, ExportMargin
from margingate.gateway.imports.numbers import plain

_WIDTH = 100
_NO_PORTFOLIO: Mapping[str, Any] = {
    **dict.fromkeys(("initial", "maintenance", "equity", "excess")),
    "scenarios": [],
    "estimate": True,
}


def as_json(result: ExportMargin) -> bytes:
    fields = {
        "file": printable(result.file),
        "profile": result.profile,
        "as_of": result.day,
        "complete": result.complete,
        "missing": result.missing,
        "file_faults": result.file_faults,
        "accounts": [_account_fields(result, account) for account in result.accounts],
        "treated_as_equities": sorted(result.unlisted),
        "collateral": sorted(result.collateral),
        "counted_as_cash": list(map(asdict, result.counted_as_cash)),
        "left_out": list(map(asdict, result.left_out)),
        "skipped": list(map(asdict, result.skipped)),
        "notes": result.notes,
    }
    return orjson.dumps(fields, lambda number: orjson.Fragment(plain(number)), orjson.OPT_INDENT_2)


def _account_fields(result: ExportMargin, account: AccountMargin) -> dict[str, object]:
    def chosen(statement: Mapping[str, Any], *names: str) -> dict[str, object]:
        balances = ("equity", "excess") if account.has_cash else ()
        wanted = ("initial", "maintenance", *balances, *names)
        return {name: statement[name] for name in wanted if name in statement}

    return {
        "account": account.name,
        "complete": not result.lacks_rows_of(account.name),
        "cash": account.strategy["cash"] if account.has_cash else None,
        "positions": account.strategy["positions"],
        "strategy": chosen(account.strategy, "exact", "groups", "maintenance_groups"),
        "modelled": account.modelled,
        "pairing": {"initial": account.pairing},
        "portfolio": chosen(account.portfolio or _NO_PORTFOLIO, "scenarios", "estimate"),
        "portfolio_needs": account.unpriced,
    }


def as_table(result: ExportMargin) -> str:
    blocks = [[printable(result.file) + (f", as of {result.day}" if result.day else "")]]
    blocks[0].append(f"Profile: {result.profile}")
    for account in result.accounts:
        mark = " (incomplete)" if result.lacks_rows_of(account.name) else ""
        blocks.append([printable(f"Account {account.name}{mark}")])
        blocks += [_groups(account), _scenarios(account), _totals(account)]
    cash = [(f"line {row.line}", row.text, money(row.amount)) for row in result.counted_as_cash]
    blocks.append(_section("Counted as cash", cash, "<<>"))
    for title, unused in (("Not positions", result.skipped), ("Left out", result.left_out)):
        rows = [(f"line {row.line}", row.text, row.reason) for row in unused]
        blocks.append(_section(title, rows, "<<<"))
    blocks += [_wrapped(_notes(result)), _wrapped(_verdict(result))]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _wrapped(paragraphs: Iterator[str]) -> list[str]:
    wrapper = TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
    return [line for text in paragraphs for line in wrapper.wrap(printable(text))]


def _indented(rows: list[tuple[str, ...]], sides: str) -> list[str]:
    return [f"  {line}" for line in aligned(rows, sides)] if len(rows) > 1 else []


def _section(title: str, rows: list[tuple[str, str, str]], sides: str) -> list[str]:
    return [title, *(f"  {line}" for line in aligned(rows, sides))] if rows else []


def _groups(account: AccountMargin) -> list[str]:
    rows: list[tuple[str, ...]] = [("Strategy group", "Qty", "Symbol", "Initial")]
    for group in account.strategy["groups"]:
        name, requirement = group["strategy"].replace("_", " "), money(group["requirement"])
        for symbol, qty in group["legs"].items():
            rows.append((name, f"{qty:+,}", symbol, requirement))
            name = requirement = ""
    return _indented(rows, "<><>")


def _scenarios(account: AccountMargin) -> list[str]:
    rows: list[tuple[str, ...]] = [("Portfolio class", "Worst move", "Loss", "Minimum")]
    for grid in account.portfolio["scenarios"] if account.portfolio else ():
        loss, minimum = money(grid["worst_loss"]), money(grid["minimum"])
        rows.append((", ".join(grid["underlyings"]), f"{grid['worst_move']:+.1%}", loss, minimum))
    return _indented(rows, "<>>>")


def _totals(account: AccountMargin) -> list[str]:
    names = ["initial", "maintenance", *(["equity", "excess"] if account.has_cash else [])]
    strategy = "Strategy margin" + ("" if account.strategy["exact"] else " (best found)")
    rows = [
        ("", *(name.capitalize() for name in names)),
        (strategy, *(money(account.strategy[name]) for name in names)),
        ("Plain pairing", money(account.pairing), *[""] * (len(names) - 1)),
    ]
    if portfolio := account.portfolio:
        rows.append(("Portfolio margin (estimate)", *(money(portfolio[name]) for name in names)))
    return _indented(rows, "<>>>>")


def _notes(result: ExportMargin) -> Iterator[str]:
    if result.unlisted:
        yield (
            "In no rule book, and so treated as plain equities, which is wrong for an index or a "
            f"leveraged fund (give its terms with --config): {', '.join(sorted(result.unlisted))}."
        )
    if result.collateral:
        yield f"Counted as collateral at the house rate: {', '.join(sorted(result.collateral))}."
    for account in result.accounts:
        if account.unpriced:
            options = " ".join(f"--price {symbol}=VALUE" for symbol in account.unpriced)
            yield f"An estimate of portfolio margin for account {account.name} needs {options}."
        if account.modelled:
            yield (
                f"Marked by the option model in account {account.name}, for want of a price "
                f"(give one with --price): {', '.join(account.modelled)}."
            )
    yield from result.notes


def _verdict(result: ExportMargin) -> Iterator[str]:
    if not result.accounts:
        yield "The file holds no position." if result.complete else "No margin could be worked out."
    elif result.left_out:
        rows = counted(len(result.left_out), "row")
        yield f"INCOMPLETE: with {rows} left out, the true requirement may be higher or lower."
    for sign in result.file_faults:
        yield f"INCOMPLETE: the file seems cut off or joined to another: {sign}."
    if result.missing:
        yield "Missing: " + " ".join(result.missing)

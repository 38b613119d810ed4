"""What `stress` and `rates --check` share: asking with a progress bar, and showing the accounts."""

import asyncio
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import click
import orjson
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from margingate.engine.api import surveys
from margingate.engine.api.replay import ReplayEngine
from margingate.engine.base.reasons import Refusal
from margingate.engine.messages.encode import has_type
from margingate.gateway.base.collector import tune_collector
from margingate.gateway.cli.options import BadInput
from margingate.gateway.cli.remote import Remote
from margingate.gateway.desk import surveys as firm
from margingate.gateway.desk.ranked_lists import MOST_ROWS
from margingate.gateway.imports.columns import aligned, money, printable
from margingate.gateway.imports.events import read_events
from margingate.gateway.settings import Settings

TABLE_ROWS = 20

json_option = click.option("--json", "as_json", is_flag=True, help="One JSON object.")
limit_option = click.option(
    "--limit",
    type=click.IntRange(0, MOST_ROWS),
    metavar="N",
    help=f"How many accounts to list, worst first.  [default: {TABLE_ROWS}, or all with --json]",
)


def rows_wanted(limit: int | None, as_json: bool) -> int:
    return limit if limit is not None else MOST_ROWS if as_json else TABLE_ROWS


def check(kind: str, terms: dict[str, Any]) -> None:
    try:
        surveys.check_terms(kind, terms)
    except Refusal as refusal:
        raise BadInput(printable(refusal.text)) from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    columns = ("Accounts", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def ask_gateway(remote: Remote, path: str, terms: dict[str, Any], limit: int) -> bytes:
    """`path` must ask for progress."""
    with _progress_bar() as show:
        for line in remote.post_for_lines(path, orjson.dumps({**terms, "limit": limit})):
            if has_type(line, "progress"):
                progress = orjson.loads(line)
                show(progress["done"], progress["total"])
            elif has_type(line, "error"):
                raise click.ClickException(printable(orjson.loads(line)["text"]))
            elif line.endswith(b"}\n"):
                return line.rstrip()
    raise click.ClickException(f"{remote.url} stopped before it had answered")


def ask_files(
    files: Sequence[str], settings: Settings, kind: str, terms: dict[str, Any], limit: int
) -> bytes:
    """Of the accounts as a replay of the files leaves them."""
    tune_collector()
    engine = ReplayEngine(settings.rules)
    for event, file, line in read_events(files, lambda: None):
        for output in engine.run(event):
            if output.type == "error":
                # A book with a line missing would understate the loss.
                text = orjson.loads(output.payload)["text"]
                raise BadInput(printable(f"{click.format_filename(file)}, line {line}: {text}"))
    try:
        survey = surveys.survey(engine, kind, terms)
    except Refusal as refusal:
        raise BadInput(refusal.text) from None
    with _progress_bar() as show:
        for part in firm.work({0: survey}, limit):
            show(part.done, part.total)
    return asyncio.run(firm.result(kind, terms, [part], limit))


def parsed(answer: bytes) -> Any:
    return json.loads(answer, parse_float=Decimal)


def echo_accounts(rows: list[dict[str, Any]], columns: Mapping[str, str], of: int) -> None:
    """`columns` gives the heading of each amount. `of` is how many accounts there were to list."""
    if rows:
        table = [[row["account"], *(money(row[name]) for name in columns)] for row in rows]
        lines = aligned([["Account", *columns.values()], *table], "<" + ">" * len(columns))
        click.echo("\n" + "\n".join(lines))
        if len(rows) < of:
            click.echo(f"and {of - len(rows):,} more: see --limit and --json")

"""`margingate load`: start-of-day books from CSV into a running gateway."""

import sys
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

import click
import orjson

from margingate.gateway.cli.options import BadInput, config_option, reading_files, to_day
from margingate.gateway.cli.remote import Remote, remote_option
from margingate.gateway.cli.uploads import load_products, load_span
from margingate.gateway.imports.books import Books, Fields, breaks, read_books
from margingate.gateway.imports.columns import aligned, counted, printable, some
from margingate.gateway.imports.gateway_state import GatewayState, Statement
from margingate.gateway.imports.load_plan import EVENTS_A_REQUEST, LoadPlan, in_parts, make_plan
from margingate.gateway.imports.safeguards import (
    change_objections,
    closed_positions,
    file_objections,
)
from margingate.gateway.settings import Settings

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.option("--accounts", type=_FILE, help="CSV: account, and any of cash, group, kind, method.")
@click.option("--positions", type=_FILE, help="CSV: account, symbol, qty. Or a broker's export.")
@click.option("--products", type=_FILE, multiple=True, metavar="FILE...", help="OCC's reports.")
@click.argument("more_products", type=_FILE, nargs=-1, metavar="")
@click.option("--span", type=_FILE, help="A clearing house's SPAN file, gzipped or not.")
@click.option("--check", is_flag=True, help="Change nothing: list the breaks, and exit 1 if any.")
@click.option("--as-of", metavar="DATE", callback=to_day, help="In place of the files' own date.")
@click.option(
    "--max-missing",
    type=click.IntRange(0, 100),
    default=10,
    show_default=True,
    metavar="PERCENT",
    help="Refuse files that lack more of the firm's positions than this.",
)
@click.option(
    "--require-total", is_flag=True, help="Refuse a file with no count or total of its rows."
)
@click.option(
    "--force", is_flag=True, help="Load even if the files seem old or cut off, or undo fills."
)
@remote_option
@config_option
def load(
    accounts: Path | None,
    positions: Path | None,
    products: tuple[Path, ...],
    more_products: tuple[Path, ...],
    span: Path | None,
    check: bool,
    as_of: date | None,
    max_missing: int,
    require_total: bool,
    force: bool,
    remote: Remote,
    settings: Settings,
) -> None:
    """Make a running gateway's books agree with start-of-day files.

    Only differences are sent, so it is safe to run again. In the accounts that the files name,
    a position that the positions file lacks is closed. If any row is unusable, or the files seem
    old or cut off, nothing is sent.

    OCC's reports become one version of the security master, and a SPAN file one version of its
    parameters, before any books are loaded.
    """
    if more_products and not products:
        raise click.UsageError(f"say what {more_products[0]} is, with --products or another option")
    if products:
        load_products(remote, products + more_products, check, force)
    if span:
        load_span(remote, span, check, force)
    if (products or span) and accounts is None and positions is None:
        return
    books = _read(accounts, positions, as_of)
    state = _state(remote, books)
    objections = list(file_objections(books, state, settings.rules.closures, require_total))
    if check:
        for objection in objections:
            _warn(f"A load would be refused: {objection}.")
        statements, has_failed = state.statements, bool(objections)
    else:
        _refuse_unknown_accounts(books, state)
        plan = make_plan(books, state, settings.rules)
        objections += change_objections(books, plan.changes, state, max_missing)
        _refuse_unless_forced(objections, force)
        has_failed = not _carry_out(remote, plan, state)
        statements = _statements(remote, books)[0] if plan.requests else state.statements
        has_failed |= _warn_of_overtaken_fills(plan, state, statements)
    _warn_of_unchecked(books, state)
    found: list[tuple[str, ...]] = []
    for name, book in books.accounts.items():
        found += [(name, *each) for each in breaks(book, statements.get(name))]
    if found:
        click.echo("\n".join(aligned([("Account", "Item", "Files", "Gateway"), *found], "<<>>")))
    click.echo(f"{counted(len(found), 'break')} in {counted(len(books.accounts), 'account')}.")
    sys.exit(1 if found or has_failed else 0)


def _warn(text: str) -> None:
    click.echo(printable(text), err=True)


def _bad_input(heading: str, causes: Sequence[object]) -> BadInput:
    return BadInput("\n  ".join(printable(str(line)) for line in [heading, *causes]))


def _read(accounts: Path | None, positions: Path | None, as_of: date | None) -> Books:
    if accounts is None and positions is None:
        raise click.UsageError("give --accounts, --positions, --products or --span")
    with reading_files():
        books, faults = read_books(accounts, positions, as_of)
    if faults:
        heading = f"{counted(len(faults), 'row')} can't be used, so nothing was sent:"
        raise _bad_input(heading, faults)
    if not books.accounts:
        raise BadInput("the files name no account")
    return books


def _refuse_unknown_accounts(books: Books, state: GatewayState) -> None:
    absent = [book for name, book in books.accounts.items() if name not in state.statements]
    if unknown := [book.account for book in absent if not book.may_open]:
        raise BadInput(f"the gateway has no account {some(unknown)}; open it with --accounts")


def _refuse_unless_forced(objections: Sequence[str], force: bool) -> None:
    if objections and not force:
        heading = "nothing was sent. See the breaks with --check, or load anyway with --force:"
        raise _bad_input(heading, objections)
    for objection in objections:
        _warn(f"Overridden by --force: {objection}.")


def _carry_out(remote: Remote, plan: LoadPlan, state: GatewayState) -> bool:
    """Sends the plan and says what was done. False if the gateway refused any of it."""
    refused: list[Fields] = []
    for number, request in enumerate(plan.requests):
        try:
            outputs = remote.send_events(request)
        except (click.ClickException, KeyboardInterrupt):
            _warn_of_interruption(plan.requests, number)
            raise
        for output in outputs:
            if output["type"] in ("error", "alert"):
                _warn(f"{output['code']}: {output['text']}")
            if output["type"] == "error":
                refused.append(request[output["line"] - 1])
    for note in plan.notes:
        _warn(note)
    accepted = [change for change in plan.changes if change not in refused]
    if closed := closed_positions(accepted, state):
        _warn(f"Closed {counted(len(closed), 'position')}: {some(list(map(str, closed)))}.")
    if plan.price_count:
        _warn(f"Sent {counted(plan.price_count, 'price')}.")
    if refused:
        _warn(f"The gateway refused {counted(len(refused), 'event')}.")
    click.echo(f"Sent {counted(len(plan.changes), 'change')}.")
    return not refused


def _warn_of_interruption(requests: Sequence[Sequence[Fields]], failed: int) -> None:
    def accounts(part: Sequence[Sequence[Fields]]) -> list[str]:
        return sorted({str(e["account"]) for request in part for e in request if "account" in e})

    in_doubt = accounts(requests[failed : failed + 1])
    _warn(
        f"The load stopped part way. Accounts loaded: {len(accounts(requests[:failed])):,}. "
        f"Perhaps loaded in part: {some(in_doubt) or 'none'}. "
        f"Not loaded: {len(accounts(requests[failed + 1 :])):,}. Run it again to finish."
    )


def _warn_of_overtaken_fills(
    plan: LoadPlan, state: GatewayState, after: dict[str, Statement]
) -> bool:
    """A `position` event sets a quantity, so it wipes out a fill that came since it was planned."""
    sent = {str(e["account"]) for part in plan.requests for e in part if e["type"] == "position"}
    traded = sorted(
        name
        for name in sent & after.keys()
        if after[name]["fills_today"] > state.statements.get(name, {}).get("fills_today", 0)
    )
    if traded:
        _warn(f"{some(traded)} traded during the load, which may have undone a fill. Check them.")
    return bool(traded)


def _warn_of_unchecked(books: Books, state: GatewayState) -> None:
    """The count of breaks covers only the accounts that the files name, so say what it omits."""
    if others := sorted(state.own_prices.keys() - books.accounts.keys()):
        _warn(f"Not in the files, and so not compared: {some(others)}.")
    for source in books.sources:
        if source.unterminated and not source.completeness.is_proven:
            _warn(f"{source.file} has no line end after its last row. See that it is whole.")


def _state(remote: Remote, books: Books) -> GatewayState:
    try:
        state = GatewayState.of_partitions(orjson.loads(remote.get("/desk/load-state")))
    except (ValueError, KeyError, TypeError):
        raise click.ClickException(f"{remote.url} is not a gateway") from None
    state.statements, state.now_us = _statements(remote, books)
    return state


def _statements(remote: Remote, books: Books) -> tuple[dict[str, Statement], int]:
    """The statements of the accounts that the gateway has, and the time by its clock."""
    statements: dict[str, Statement] = {}
    now_us = 0
    queries: list[Fields] = [{"type": "query", "id": "load", "account": n} for n in books.accounts]
    for request in in_parts(queries, EVENTS_A_REQUEST):
        for output in remote.send_events(request):
            now_us = max(now_us, int(datetime.fromisoformat(output["ts"]).timestamp()) * 10**6)
            if output["type"] == "statement":
                statements[output["account"]] = output
            elif output["type"] == "error" and output["code"] != "unknown_account":
                raise click.ClickException(f"the gateway gave no statement: {output['text']}")
    return statements, now_us

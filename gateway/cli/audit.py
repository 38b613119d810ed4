"""`margingate audit`."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import click

from margingate.engine.base.calendar import chicago_time
from margingate.engine.base.times import MINUTE, NEVER, parse_time
from margingate.gateway.adapters.sqlite import DEFAULT_FOLDER, Database
from margingate.gateway.base.clock import Clock
from margingate.gateway.base.errors import Refused
from margingate.gateway.base.logs import describe
from margingate.gateway.cli.addresses import brokers
from margingate.gateway.cli.options import config_option, parsed_by
from margingate.gateway.imports.columns import counted, printable
from margingate.gateway.imports.dates import Dates
from margingate.gateway.journal.archive import ArchiveSource, Saved, save_days
from margingate.gateway.journal.audit import (
    AuditLine,
    Journals,
    JournalSource,
    Period,
    Trail,
    encode,
    find_trail,
)
from margingate.gateway.journal.store import Frames
from margingate.gateway.journal.verify import Verification, verify
from margingate.gateway.settings import Settings

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def _moment(given: str, is_end: bool) -> int:
    """An end is the first moment after the day or time that is given."""
    if ":" in given:
        return parse_time(given) + is_end
    return chicago_time(Dates().day(given), 24 * 60 if is_end else 0)


_start = parsed_by(lambda given: _moment(given, False))
_end = parsed_by(lambda given: _moment(given, True))


@click.command()
@config_option
@click.option("--account", default="", help="Everything that the journal holds for this account.")
@click.option("--order", default="", metavar="ID", help="This order, its fills and its cancel.")
@click.option("--kafka", metavar="HOST:PORT", callback=brokers, help="Read the journal on Kafka.")
@click.option(
    "--data",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default=DEFAULT_FOLDER,
    show_default=True,
    help="Read an embedded gateway's journal.",
)
@click.option("--archive", metavar="DIR", type=_FOLDER, help="Read what --save-to has kept there.")
@click.option(
    "--from", "start", metavar="WHEN", callback=_start, help="A day in Chicago, or a time."
)
@click.option("--to", "end", metavar="WHEN", callback=_end, help="The last day or time to show.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
@click.option("--verify", "checks", is_flag=True, help="Replay it, and compare the state hashes.")
@click.option(
    "--save-to",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Archive each finished day that is not there yet.",
)
def audit(
    settings: Settings,
    account: str,
    order: str,
    kafka: str,
    data: Path,
    archive: Path | None,
    start: int | None,
    end: int | None,
    as_json: bool,
    checks: bool,
    save_to: Path | None,
) -> None:
    """Show each decision with the prices, rules and settings it rested on, and who changed what.

    It only reads the journal, so the gateway may be running or stopped. With only --from or --to
    it shows every account.
    """
    period = Period(start or 0, NEVER if end is None else end)
    if [bool(account or order or period != Period()), checks, bool(save_to)].count(True) != 1:
        raise click.UsageError(
            "name an --account, an --order, or a period; or else give --verify or --save-to"
        )
    if archive and (kafka or checks or save_to):
        raise click.UsageError("--archive goes with neither --kafka, --verify nor --save-to")
    if period.end <= period.start:
        raise click.UsageError("--to is before --from")
    try:
        if archive:
            trail = asyncio.run(find_trail(ArchiveSource(archive), account, order, period))
        else:
            with _on_kafka(settings, kafka) if kafka else _on_disk(data) as journals:
                if checks:
                    return _report(asyncio.run(verify(journals, settings.rules)), as_json)
                if save_to:
                    return _report_saved(asyncio.run(_save(journals, save_to)))
                trail = asyncio.run(find_trail(JournalSource(journals), account, order, period))
    except Refused as error:
        raise click.ClickException(str(error)) from None
    source = "The archive" if archive else "The journal"
    if not any(line.names(order) if order else line.account or not account for line in trail.lines):
        subject = f" on order {order!r}" if order else f" on account {account!r}" if account else ""
        subject += "" if period == Period() else " in that period"
        reach = f"It goes back to {trail.since}." if trail.since else "It is empty."
        raise click.ClickException(f"{source} holds nothing{subject}. {reach}")
    for text in _as_json(trail) if as_json else _as_text(trail, source):
        click.echo(text)


async def _save(journals: Journals, folder: Path) -> Saved:
    try:
        # Yesterday's last events may still be on their way to the journal just after midnight.
        return await save_days(JournalSource(journals), folder, Clock().now_us() - 5 * MINUTE)
    except OSError as error:
        raise Refused(f"The archive in {folder} can't be written: {describe(error)}") from None


def _report_saved(saved: Saved) -> None:
    for day, count in saved.lines.items():
        click.echo(f"Saved {day}: {counted(count, 'line')}.")
    if not saved.lines:
        click.echo("The journal holds no whole day that the archive lacks.")
    if saved.missing_through:
        raise click.ClickException(
            f"The archive has a gap up to {saved.missing_through}: the journal was trimmed before"
            " that day was saved. Save every day, or raise service.audit_days."
        )


def _report(found: Verification, as_json: bool) -> None:
    text = f"{found.compared} of {found.snapshots} snapshots were compared with a replay"
    click.echo(encode(found) if as_json else f"{text}, and {len(found.faults)} differ.")
    if found.faults or not found.compared:
        hint = "Nothing was verified. That needs a snapshot by this release, and the same --config."
        raise click.ClickException("\n".join(found.faults) or hint)


@contextmanager
def _on_disk(folder: Path) -> Iterator[Journals]:
    with closing(Database(folder, writer=False)) as database:

        async def journals() -> AsyncIterator[tuple[str, Frames]]:
            yield database.name, database.rows("journal", 0)

        yield journals


@contextmanager
def _on_kafka(settings: Settings, addresses: str) -> Iterator[Journals]:
    from aiokafka.errors import KafkaError

    from margingate.gateway.adapters.kafka.clients import Clients
    from margingate.gateway.adapters.kafka.journal import read_journals

    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
    clients = Clients(addresses, settings.service.kafka)
    try:
        yield lambda: read_journals(clients)
    except (KafkaError, TimeoutError) as error:
        raise Refused(f"Kafka at {addresses} can't be read: {describe(error)}") from None


def _as_json(trail: Trail) -> Iterator[bytes]:
    yield encode({"since": trail.since, "settings": trail.settings})
    yield from map(encode, trail.lines)


def _as_text(trail: Trail, source: str) -> Iterator[str]:
    yield f"{source} goes back to {trail.since}."
    for line in trail.lines:
        yield ""
        yield from map(printable, _describe(line))
    for version, settings in trail.settings.items():
        if settings is not None:
            release, firm = settings["release"], encode(settings["firm"]).decode()
            yield f"\nSettings {version}: the rule books of release {release}, with {firm}"


def _describe(line: AuditLine) -> Iterator[str]:
    what = line.type or ("refused input" if line.by else "review")
    yield f"{line.ts}  {what}  {line.account}".rstrip() + (f"  by {line.by}" if line.by else "")
    if line.event is not None:
        yield f"  event     {encode(line.event).decode()}"
    for output in line.outputs:
        yield from _describe_output(output)
    if line.proof:
        yield f"  margin    {_proof_in_words(line.proof)}"
    if line.prices:
        yield "  prices    " + ", ".join(f"{name} {at}" for name, at in line.prices.items())
    if any(output["type"] != "ack" for output in line.outputs):
        yield f"  settings  {line.settings}"


def _proof_in_words(proof: dict[str, Any]) -> str:
    text = f"equity ${proof['equity']:,}; "
    if proof["floor"] is not None:
        text += f"whichever orders fill, the excess is at least ${proof['floor']:,}; "
    return f"{text}passed by: {proof['by']}".replace("$-", "-$")


def _describe_output(output: dict[str, Any]) -> Iterator[str]:
    if output["type"] == "decision":
        yield f"  decision  {output['verdict']} ({output['output_id']})"
        for reason in output["reasons"]:
            yield f"    {reason['code']} [{reason['rule']}]: {reason['text']}"
    elif "code" in output:
        yield f"  {output['type']:<9} {output['code']}: {output.get('text', '')}".rstrip(": ")

"""Sends large reference files, such as OCC's reports, into a running gateway."""

from collections.abc import Sequence
from pathlib import Path

import click

from margingate.engine.api import reports, span
from margingate.gateway.cli.options import BadInput, reading_files
from margingate.gateway.cli.remote import Remote
from margingate.gateway.imports.columns import counted, printable
from margingate.gateway.imports.occ import read_report, sections_of
from margingate.gateway.imports.span.file import read_span

# A few parts in each request, so that orders are decided between them.
_PARTS_A_REQUEST = 8


def load_products(remote: Remote, paths: Sequence[Path], check: bool, force: bool) -> None:
    """Every file is read before anything is sent. With `check`, nothing is."""
    with reading_files(". Nothing was sent."):
        files = [read_report(path) for path in paths]
    for file in files:
        click.echo("\n".join(file.summary()))
    if not check:
        sections = sections_of(files)
        if not sections:
            raise BadInput("these files hold nothing that the gateway uses, so nothing was sent")
        version = upload(remote, "products", sections, force)
        click.echo(f"Loaded version {version} of the security master.")


def load_span(remote: Remote, path: Path, check: bool, force: bool) -> None:
    with reading_files(". Nothing was sent."):
        file = read_span(path)
    contracts = counted(file.contract_count(), "contract")
    click.echo(printable(f"{path}: SPAN parameters of {file.day}, with {contracts}."))
    if file.currency != "USD":
        text = f"Its amounts are in {file.currency}, and the gateway converts no currency."
        click.echo(text, err=True)
    if not check:
        version = upload(remote, "span", {span.SECTION: span.as_text(file)}, force)
        click.echo(f"Loaded version {version} of the SPAN parameters.")


def upload(remote: Remote, kind: str, sections: dict[str, bytes], force: bool) -> str:
    """Returns the version, once it is in force. Alerts that it raises go to standard error."""
    events = reports.upload_events(kind, sections, force)
    if len(events) > reports.MAX_PARTS:
        raise BadInput(f"that is more than the {reports.MAX_PARTS:,} parts that one load may have")
    for start in range(0, len(events), _PARTS_A_REQUEST):
        outputs = remote.send_events(events[start : start + _PARTS_A_REQUEST])
        kinds = [output["type"] for output in outputs]
        if "error" in kinds:
            cause = outputs[kinds.index("error")]["text"]
            raise click.ClickException(printable(f"the gateway refused the load: {cause}"))
        if "ack" not in kinds:
            raise click.ClickException(f"{remote.url} did not acknowledge the load")
        for output in outputs:
            if output["type"] == "alert":
                click.echo(printable(f"{output['code']}: {output['text']}"), err=True)
    return str(events[0]["version"])

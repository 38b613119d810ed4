"""`margingate stress`: what a move of the market would cost the accounts, and the firm."""

from decimal import Decimal
from typing import Any

import click

from margingate.engine.api.surveys import STRESS
from margingate.gateway.cli import surveys
from margingate.gateway.cli.options import config_option
from margingate.gateway.cli.remote import Remote, remote_option
from margingate.gateway.imports.columns import counted, money
from margingate.gateway.settings import Settings

_COLUMNS = {
    "net_value": "Net value",
    "loss": "Loss",
    "maintenance_after": "Maintenance after",
    "deficit": "Deficit",
    "loss_beyond_equity": "Beyond equity",
}


@click.command()
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--move", required=True, metavar="FRACTION", help="Of prices, as -0.2 or -20%.")
@click.option("--volatility", metavar="FRACTION", help="Of implied volatility: 0.5 takes 20 to 30.")
@click.option("--root", help="Move only this product's underlying, and not the whole market.")
@surveys.limit_option
@surveys.json_option
@remote_option
@config_option
def stress(
    files: tuple[str, ...],
    limit: int | None,
    as_json: bool,
    remote: Remote,
    settings: Settings,
    **terms: str | None,
) -> None:
    """Show each account's loss and deficit after a move, and the firm's loss beyond their equity.

    It asks a running gateway and changes nothing there. Given FILES of events, it replays those
    instead. A leveraged or inverse fund moves by its multiple.
    """
    surveys.check(STRESS, terms)
    rows = surveys.rows_wanted(limit, as_json)
    if files:
        answer = surveys.ask_files(files, settings, STRESS, terms, rows)
    else:
        answer = surveys.ask_gateway(remote, "/v1/stress?progress=true", terms, rows)
    if as_json:
        click.echo(answer)
    else:
        _show(surveys.parsed(answer))


def _percent(fraction: Decimal | int) -> str:
    return f"{(Decimal(fraction) * 100).normalize():+f}%"


def _show(test: dict[str, Any]) -> None:
    click.echo(
        f"{test['root'] or 'The whole market'} moves {_percent(test['move'])}, and volatility"
        f" {_percent(test['volatility'])}. That reaches {counted(test['tested'], 'account')}.\n"
        f"Their net {'loss' if test['loss'] >= 0 else 'gain'}: ${money(abs(test['loss']))}\n"
        f"In deficit: {counted(test['in_deficit'], 'account')}, by ${money(test['deficit'])}\n"
        f"The firm's loss beyond their equity: ${money(test['loss_beyond_equity'])}"
    )
    if test["estimated"]:
        click.echo(f"The deficit is an estimate for {counted(test['estimated'], 'account')}.")
    surveys.echo_accounts(test["accounts"], _COLUMNS, test["tested"])

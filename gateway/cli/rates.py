"""`margingate rates`: lists, tries and changes the house rates of a running gateway."""

from typing import Any

import click
import orjson

from margingate.engine.api.surveys import RATES_CHECK
from margingate.gateway.cli import surveys
from margingate.gateway.cli.options import config_option, parsed_by
from margingate.gateway.cli.remote import Remote, remote_option
from margingate.gateway.imports.columns import aligned, counted, money, printable

_ROUTE = "/v1/house-rates"
_COLUMNS = {
    "equity": "Equity",
    "maintenance": "Maintenance now",
    "maintenance_after": "Maintenance after",
    "deficit": "Deficit now",
    "deficit_after": "Deficit after",
}


def _by_key(given: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in given:
        name, _, rate = pair.partition("=")
        key = name.strip().lower().replace("-", "_")
        if not rate:
            raise ValueError(f"{pair!r} is not KEY=RATE, such as long_stock=80%")
        if key in found:
            raise ValueError(f"{key!r} is given twice")
        found[key] = rate
    return found


@click.command()
@click.argument("wanted", nargs=-1, metavar="[KEY=RATE]...", callback=parsed_by(_by_key))
@click.option("--root", help="Only this product.  [default: all]")
@click.option("--account", help="Only this account.  [default: all]")
@click.option("--clear", is_flag=True, help="Take back what was set for that root and account.")
@click.option("--check", is_flag=True, help="List who would be in deficit, and change nothing.")
@surveys.limit_option
@surveys.json_option
@remote_option
@config_option
def rates(
    wanted: dict[str, str],
    root: str | None,
    account: str | None,
    clear: bool,
    check: bool,
    limit: int | None,
    as_json: bool,
    remote: Remote,
    settings: object,
) -> None:
    """Raise house rates during the day, as in `rates --root TSLA long_stock=80% --check`.

    The keys are those of [house_rates] in the settings. The rates given replace all that were last
    set for the same root and account. With none, it lists those that are set.
    """
    if wanted and clear:
        raise click.UsageError("give rates or --clear, not both")
    if not (wanted or clear):
        if check or root is not None or account is not None:
            raise click.UsageError("give the rates, such as long_stock=80%, or --clear")
        answer, show = remote.get(_ROUTE), _show_in_force
    else:
        terms = {"root": root, "account": account, "rates": wanted}
        surveys.check(RATES_CHECK, terms)
        if check:
            path, rows = f"{_ROUTE}?check=true&progress=true", surveys.rows_wanted(limit, as_json)
            answer, show = surveys.ask_gateway(remote, path, terms, rows), _show_check
        else:
            answer, show = remote.post(_ROUTE, orjson.dumps(terms)), _show_change
    if as_json:
        click.echo(answer.rstrip())
    else:
        show(surveys.parsed(answer))


def _show_in_force(answer: dict[str, Any]) -> None:
    table = [
        [scope["root"] or "all", scope["account"] or "all", key, str(rate)]
        for scope in answer["house_rates"]
        for key, rate in scope["rates"].items()
    ]
    lines = aligned([["Root", "Account", "Key", "Rate"], *table], "<<<>")
    click.echo("\n".join(lines) if table else "No house rates are set but those of the settings.")


def _show_check(answer: dict[str, Any]) -> None:
    newly, deeper = answer["newly_in_deficit"], answer["in_deficit"] - answer["newly_in_deficit"]
    click.echo(
        f"The change would reach {counted(answer['tested'], 'account')}. It would put {newly:,} in"
        f" deficit and {deeper:,} deeper in, who would then be ${money(answer['deficit'])}"
        " short. Nothing was changed."
    )
    surveys.echo_accounts(answer["accounts"], _COLUMNS, answer["in_deficit"])


def _show_change(answer: dict[str, Any]) -> None:
    click.echo(f"The change is in force, as event {printable(answer['id'])}.")

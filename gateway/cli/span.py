"""`margingate span`: SPAN margin from a clearing house's file, with no gateway."""

from typing import Any

import click
import orjson

from margingate.engine.api.span import Contract, SpanFile, exposures_of, risks
from margingate.engine.base.money import ONE, cents_down, grouped
from margingate.engine.messages.encode import number
from margingate.gateway.cli.options import config_option, reading_files
from margingate.gateway.imports.columns import aligned, printable
from margingate.gateway.imports.span.file import read_span
from margingate.gateway.imports.span.positions import read_span_positions
from margingate.gateway.settings import Settings

Positions = list[tuple[Contract, int]]
_HEADINGS = ("Commodity", "Scan", "Intra", "Delivery", "Inter credit", "Short minimum", "Risk")


def _option_value(positions: Positions) -> int:
    return cents_down(sum(contract.value * qty for contract, qty in positions) * ONE)


def _as_fields(file: SpanFile, account: str, positions: Positions) -> dict[str, Any]:
    found = risks(file, exposures_of(positions))
    return {
        "account": account,
        "span_risk": number(sum(risk.total for risk in found.values())),
        "net_option_value": number(_option_value(positions)),
        "commodities": {code: risk.fields() for code, risk in found.items()},
    }


def _as_lines(file: SpanFile, account: str, positions: Positions) -> list[str]:
    found = risks(file, exposures_of(positions))
    rows = [
        (code, *(grouped(amount, 2) for amount in risk.by_name().values()))
        for code, risk in found.items()
    ]
    gap = [""] * (len(_HEADINGS) - 2)
    rows.append(("SPAN risk", *gap, grouped(sum(risk.total for risk in found.values()), 2)))
    rows.append(("Net option value", *gap, grouped(_option_value(positions), 2)))
    return ["", f"Account {printable(account)}", *aligned([_HEADINGS, *rows], "<>>>>>>")]


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False))
@click.argument("positions", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--json", "wants_json", is_flag=True, help="Print JSON.")
@config_option
def span(file: str, positions: str, wants_json: bool, settings: Settings) -> None:
    """Print the SPAN margin of POSITIONS, by the parameters in FILE.

    FILE is in CME's XML format, gzipped or not. POSITIONS is a CSV with the columns account,
    product, period, type (F, C or P), strike and qty. Exits 2 if either can't be used whole.
    """
    with reading_files():
        parameters = read_span(file)
        accounts = read_span_positions(positions, parameters)
    if wants_json:
        fields = [_as_fields(parameters, *account) for account in accounts.items()]
        head = {"date": parameters.day, "currency": parameters.currency}
        click.echo(orjson.dumps({**head, "accounts": fields}, option=orjson.OPT_INDENT_2))
    else:
        click.echo(f"SPAN parameters of {parameters.day}, in {printable(parameters.currency)}")
        for account in accounts.items():
            click.echo("\n".join(_as_lines(parameters, *account)))

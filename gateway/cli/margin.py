"""`margingate margin`: the margin of a position export."""

import sys
import time
from datetime import date
from decimal import Decimal

import click

from margingate.engine.base.calendar import chicago_day
from margingate.engine.base.input_limits import FIRST_YEAR, LAST_YEAR
from margingate.gateway.cli.options import BadInput, config_option, parsed_by, reading_files, to_day
from margingate.gateway.imports.export_margin import margin_of_export
from margingate.gateway.imports.margin_report import as_json, as_table
from margingate.gateway.imports.numbers import US_NUMBERS
from margingate.gateway.imports.positions import read_positions
from margingate.gateway.imports.price_list import add_price, read_price_list
from margingate.gateway.settings import Settings


def _prices(pairs: tuple[str, ...]) -> dict[str, Decimal]:
    prices: dict[str, Decimal] = {}
    for pair in pairs:
        spelling, _, value = pair.rpartition("=")
        if not spelling:
            raise ValueError(f"write SYMBOL=VALUE, such as SPX=4780.50, not {pair!r}")
        add_price(prices, spelling, US_NUMBERS.read(value))
    return prices


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--as-of", metavar="DATE", callback=to_day, help="In place of the file's own date.")
@click.option(
    "--price",
    "prices",
    metavar="SYMBOL=VALUE",
    multiple=True,
    callback=parsed_by(_prices),
    help="A price that the file lacks, or in place of its own. May be repeated.",
)
@click.option(
    "--prices",
    "price_list",
    metavar="FILE",
    type=click.Path(exists=True, dir_okay=False),
    help="Many such prices, as a CSV with the columns symbol and price. --price comes first.",
)
@click.option(
    "--json", "wants_json", is_flag=True, help="Print JSON, with each group's arithmetic."
)
@config_option
def margin(
    file: str,
    as_of: date | None,
    prices: dict[str, Decimal],
    price_list: str | None,
    wants_json: bool,
    settings: Settings,
) -> None:
    """Print the margin of the positions in FILE.

    FILE is a broker's export, or a CSV with the columns symbol, qty and price. Exits 1 if a row
    had to be left out, and 2 if the file can't be read.
    """
    with reading_files():
        export = read_positions(file)
        listed = read_price_list(price_list) if price_list else {}
    day = as_of or export.day
    if day and not FIRST_YEAR < day.year < LAST_YEAR:
        raise BadInput(f"the date {day} is not between {FIRST_YEAR} and {LAST_YEAR}")
    today = chicago_day(time.time_ns() // 1000)
    result = margin_of_export(export, settings.rules, listed | prices, as_of, today)
    # A list may hold the whole market, but a --price that nothing needs is likely mistyped.
    if unused := sorted(prices.keys() - result.priced):
        result.notes.append(f"Nothing held needs --price {', '.join(unused)}.")
    click.echo(as_json(result) if wants_json else as_table(result))
    sys.exit(0 if result.complete else 1)

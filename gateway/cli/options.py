"""Options that several commands take."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from margingate.gateway.imports.columns import printable
from margingate.gateway.imports.dates import Dates
from margingate.gateway.imports.text import FileError
from margingate.gateway.settings import Settings, SettingsError, load


class BadInput(click.ClickException):
    """A file or setting that can't be used, so nothing was done."""

    exit_code = 2


@contextmanager
def reading_files(consequence: str = "") -> Iterator[None]:
    """Ends the command at a file that can't be read. `consequence` follows the cause."""
    try:
        yield
    except FileError as fault:
        raise BadInput(printable(f"{fault}{consequence}")) from None


def parsed_by(parse: Callable[[Any], object]) -> Callable[..., Any]:
    """A parameter's callback. It shows the text of a ValueError, which click's `type=` may drop."""

    def callback(_context: click.Context, _parameter: click.Parameter, given: Any) -> object:
        try:
            return None if given is None else parse(given)
        except ValueError as fault:
            raise click.BadParameter(str(fault)) from None

    return callback


to_day = parsed_by(Dates().day)


def _load(_context: click.Context, _option: click.Parameter, path: Path | None) -> Settings:
    try:
        return load(path)
    except SettingsError as error:
        raise BadInput(str(error)) from None


config_option = click.option(
    "--config",
    "settings",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_load,
    help="The firm's settings (TOML), laid over the shipped rule books.",
)

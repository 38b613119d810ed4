"""`margingate serve`."""

import asyncio
import signal
import sys
from pathlib import Path

import click
import uvloop

from margingate.gateway.base.errors import Refused
from margingate.gateway.base.logs import configure_logs
from margingate.gateway.cli.addresses import address, brokers
from margingate.gateway.cli.options import config_option
from margingate.gateway.runtime.garbage import collect_garbage
from margingate.gateway.service import Options, running
from margingate.gateway.settings import Settings


@click.command()
@config_option
@click.option("--kafka", metavar="HOST:PORT", callback=brokers, help="Brokers, comma-separated.")
@click.option("--mqtt", metavar="HOST:PORT", callback=address, help="The broker of prices.")
@click.option(
    "--http", metavar="HOST:PORT", default="127.0.0.1:8400", show_default=True, callback=address
)
@click.option(
    "--data",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default=Options.data,
    show_default=True,
    help="Where the journal is kept when there is no Kafka.",
)
@click.option(
    "--clock",
    type=click.Choice(["wall", "event"], case_sensitive=False),
    default="wall",
    show_default=True,
    help="With event, only clock and close events move time.",
)
def serve(
    settings: Settings,
    kafka: str,
    mqtt: tuple[str, int] | None,
    http: tuple[str, int],
    data: Path,
    clock: str,
) -> None:
    """Run the gateway: on Kafka, or with none named, embedded behind HTTP."""
    configure_logs(settings.service.log_level)
    # The solver's threads hand the interpreter back to the orders this often.
    sys.setswitchinterval(0.0005)
    try:
        uvloop.run(_serve(settings, Options(data, http, kafka, mqtt, clock)))
    except Refused as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"can't listen on {http[0]}:{http[1]}: {error}") from None


async def _serve(settings: Settings, options: Options) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with running(settings, options) as service, asyncio.TaskGroup() as tasks:
        context, engines = service.gateway.context, service.gateway.engines
        collector = tasks.create_task(collect_garbage(context.meter, context.turns, engines))
        await stop.wait()
        collector.cancel()

"""`margingate demo`: the service, its console and a generated day, with nothing to set up."""

import asyncio
import errno
import os
import signal
import sys
import webbrowser
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import click
import uvloop
from rich.console import Console

from margingate.gateway.base.errors import Refused
from margingate.gateway.base.logs import configure_logs
from margingate.gateway.cli.addresses import address
from margingate.gateway.cli.options import config_option
from margingate.gateway.service import Options, running
from margingate.gateway.settings import Settings
from margingate.loadtest.days.market import DayError
from margingate.loadtest.drive.link import DriveError
from margingate.loadtest.drive.outbox import first_to_end
from margingate.loadtest.play.demo_day import DemoDay


@click.command()
@click.option(
    "--http",
    metavar="HOST:PORT",
    default="127.0.0.1:8400",
    show_default=True,
    callback=address,
    help="Where the console listens. Port 0 takes any free one.",
)
@click.option("--no-browser", is_flag=True, help="Don't open the console in a browser.")
@click.option(
    "--seconds",
    type=click.IntRange(0, 86_400),
    metavar="N",
    help="How long the day takes.  [default: 90 on a terminal, else 10]",
)
@click.option(
    "--exit/--stay",
    "leave",
    default=None,
    help="Whether to end with the day or keep the console up.  [default: stay on a terminal]",
)
@config_option
def demo(
    settings: Settings,
    http: tuple[str, int],
    no_browser: bool,
    seconds: int | None,
    leave: bool | None,
) -> None:
    """Play a generated market day to the service, and show its decisions and alerts."""
    terminal = sys.stdout.isatty()
    configure_logs("error")
    show = Show(
        settings,
        browse=terminal and not no_browser,
        seconds=(90 if terminal else 10) if seconds is None else seconds,
        stay=terminal if leave is None else not leave,
    )
    try:
        with TemporaryDirectory(prefix="margingate-demo-") as folder:
            uvloop.run(show.run(Options(data=Path(folder), http=http, clock="event")))
    except (DayError, DriveError, Refused) as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        cause = "that port is taken" if error.errno == errno.EADDRINUSE else error.strerror
        raise click.ClickException(
            f"the demo can't listen on {http[0]}:{http[1]}: {cause}. "
            "Run `margingate demo --http 127.0.0.1:0` to take any free port."
        ) from None


class Show:
    def __init__(self, settings: Settings, browse: bool, seconds: int, stay: bool) -> None:
        self.settings = settings
        self.browse = browse
        self.seconds = seconds
        self.stay = stay
        self.console = Screen()

    async def run(self, options: Options) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, self.console.done.set)
        day = DemoDay(self.settings.rules, self.console)
        async with running(self.settings, options) as service:
            self.console.print(f"Console: {service.url}  (Ctrl-C ends the demo)", style="bold")
            if self.browse and _has_desktop():
                Thread(target=_open_browser, args=(service.url,), daemon=True).start()

            async def play() -> None:
                await day.play(service.gateway, self.seconds)
                if self.stay:
                    self.console.print(f"The console stays at {service.url} until Ctrl-C.")
                    await self.console.done.wait()

            await first_to_end(play(), day.follow(service.gateway), self.console.done.wait())


class Screen(Console):
    """Nobody is watching once `done` is set."""

    def __init__(self) -> None:
        super().__init__(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.done = asyncio.Event()

    def on_broken_pipe(self) -> None:
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        self.done.set()


def _has_desktop() -> bool:
    """Without one, `webbrowser` would start a text browser in this very terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _open_browser(url: str) -> None:
    with suppress(webbrowser.Error):
        webbrowser.open(url)

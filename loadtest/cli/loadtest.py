"""`margingate loadtest`: market days in process or against a service, and the benchmarks."""

import gzip
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import click
import orjson
import uvloop

from margingate.gateway.base.errors import Refused
from margingate.gateway.cli.addresses import address, brokers
from margingate.gateway.cli.options import config_option
from margingate.gateway.cli.remote import Remote, to_remote
from margingate.gateway.settings import Settings
from margingate.loadtest.bench.setting import Bench, BenchmarkError
from margingate.loadtest.bench.suite import BENCHMARKS, ONLY_BY_NAME, benchmark, conditions, machine
from margingate.loadtest.brokers import LaunchError
from margingate.loadtest.cli.screen import order_progress, show_summary
from margingate.loadtest.days.day import DaySpec, make_day
from margingate.loadtest.days.market import DayError
from margingate.loadtest.days.scenes import SCENES
from margingate.loadtest.drive.driver import Driver
from margingate.loadtest.drive.link import DriveError
from margingate.loadtest.play.in_process import play_in_process
from margingate.loadtest.play.remote import Pace, RemotePlay
from margingate.loadtest.play.route import Route
from margingate.loadtest.report.findings import Findings
from margingate.loadtest.report.page import page
from margingate.loadtest.report.summary import Summary

METHODS = ("strategy", "portfolio")
# The benchmarks set their own days, and start their own service and Mosquitto.
BENCH_OPTIONS = {"bench", "quick", "prices", "seed", "kafka", "as_json", "report"}
option = click.option


def _count(name: str, default: int | None, most: int, text: str) -> Callable[[Any], Any]:
    kind = click.IntRange(1, most)
    return option(name, type=kind, default=default, show_default=True, metavar="N", help=text)


def _remote(context: click.Context, parameter: click.Parameter, text: str | None) -> Remote | None:
    return None if text is None else to_remote(context, parameter, text)


@click.command()
@option(
    "--day",
    "scene",
    type=click.Choice(list(SCENES), case_sensitive=False),
    default="standard",
    show_default=True,
    help="The market and its flow of orders.",
)
@option(
    "--prices",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A price file (ts,symbol,bid,ask,last) in place of the generated market.",
)
@option("--seed", type=int, default=1, show_default=True, help="The same seed, the same day.")
@_count("--accounts", 1_000, 1_000_000, "Accounts.")
@_count("--series", 20, 500, "Series in each account. It scales the standard day's books.")
@_count("--orders", 100_000, 10_000_000, "Orders.")
@_count("--minutes", None, 1_440, "Only the first minutes of the session.")
@option("--method", type=click.Choice(METHODS), default="strategy", help="The accounts' margin.")
@option("--date", type=click.DateTime(["%Y-%m-%d"]), help="Move the day to this date.")
@option(
    "--write",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the day's events for `margingate replay` (.gz is compressed).",
)
@option(
    "--kafka",
    metavar="HOST:PORT",
    callback=brokers,
    help="Play the day to a running service through Kafka.",
)
@option(
    "--mqtt",
    metavar="HOST:PORT",
    callback=address,
    help="Send its prices through this MQTT broker.",
)
@option(
    "--http",
    metavar="HOST:PORT|URL",
    callback=_remote,
    help="Play the day to a running service over HTTP.",
)
@option(
    "--rate",
    "rates",
    type=click.IntRange(1, 10_000_000),
    multiple=True,
    metavar="N",
    help="Open loop: mean orders a second. Repeat it to chart latency against load.",
)
@option("--speed", type=float, metavar="X", help="Open loop: times as fast as the real day.")
@option(
    "--bench",
    type=click.Choice(["all", *BENCHMARKS]),
    multiple=True,
    help="Run this benchmark instead, and print the results as Markdown. May be repeated.",
)
@option("--quick", is_flag=True, help="Benchmarks at a size that only shows that they run.")
@option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    default="loadtest.html",
    show_default=True,
    help="Where to write the HTML report.",
)
@config_option
def loadtest(settings: Settings, report: Path, as_json: bool, **given: Any) -> None:
    """Generate a market day and play it, in process or to a running service.

    A service that is played to gets new accounts and made-up prices, so never name one in
    production. Exits 1 unless every order got exactly one decision and no event gave an error.
    """
    _check_usage(given)
    files = [path.resolve() for path in (report, given["write"], given["prices"]) if path]
    if len(set(files)) < len(files):
        raise click.UsageError("--report, --write and --prices must each name a file of its own")
    for path in filter(None, (report, given["write"])):
        if not path.absolute().parent.is_dir():
            raise click.UsageError(f"{path} can't be written: its folder does not exist")
    try:
        if given["bench"]:
            faults = _benchmarks(given, report, as_json)
        else:
            faults = _one_day(given, settings, report, as_json)
    except (DayError, DriveError, Refused) as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"{error.filename or 'I/O'}: {error.strerror}") from None
    for fault in faults:
        click.echo(f"Error: {fault}", err=True)
    sys.exit(1 if faults else 0)


def _check_usage(given: dict[str, Any]) -> None:
    context = click.get_current_context()
    typed = {
        parameter.name: parameter.opts[0]
        for parameter in context.command.params
        if context.get_parameter_source(parameter.name or "")
        is click.core.ParameterSource.COMMANDLINE
    }
    remote = given["kafka"] or given["http"]
    stray = [flag for name, flag in typed.items() if name not in BENCH_OPTIONS]
    mistakes = [
        (given["bench"] and stray, f"--bench can't be combined with {', '.join(stray)}"),
        (given["quick"] and not given["bench"], "--quick needs --bench"),
        (
            given["prices"] and given["scene"] not in ("standard", "funded"),
            f"give --day {given['scene']} or --prices, not both",
        ),
        ("kafka" in typed and "http" in typed, "give --kafka or --http, not both"),
        ("mqtt" in typed and not remote, "--mqtt needs --kafka or --http for the orders"),
        (given["write"] and remote, "--write works in process only"),
        (given["rates"] and "speed" in typed, "give --rate or --speed, not both"),
        ("speed" in typed and not 0.01 <= given["speed"] <= 1e6, "--speed is 0.01 to 1,000,000"),
        ({"rates", "speed"} & set(typed) and not remote, "--rate and --speed need a service"),
        (len(given["rates"]) > given["orders"], "there are more rates than orders"),
    ]
    for mistaken, text in mistakes:
        if mistaken:
            raise click.UsageError(text)


def _one_day(given: dict[str, Any], settings: Settings, report: Path, as_json: bool) -> list[str]:
    names = ("scene", "prices", "seed", "accounts", "series", "orders", "minutes", "method")
    moved: datetime | None = given["date"]
    spec = DaySpec(**{name: given[name] for name in names}, day=moved.date() if moved else None)
    summary = _play(spec, given, settings)
    summary.add_mix()
    if as_json:
        click.echo(orjson.dumps(summary.as_json()))
    else:
        show_summary(summary)
    _write_report(report, page(machine(), summary.facts(), summary.findings))
    return summary.faults()


def _play(spec: DaySpec, given: dict[str, Any], settings: Settings) -> Summary:
    with order_progress(spec.orders) as progress:
        if not (given["kafka"] or given["http"]):
            day = make_day(spec, settings.rules)
            with _recorder(given["write"]) as record:
                return play_in_process(day, settings.rules, progress, record)
        route = Route(given["kafka"], given["mqtt"], given["http"])
        pace = Pace(given["rates"], given["speed"])
        driver = Driver(route.link(settings.service))
        play = RemotePlay(driver, str(route), route.mqtt is not None, progress)
        return uvloop.run(driver.run(lambda: play.play(spec, pace, settings.rules)))


@contextmanager
def _recorder(path: Path | None) -> Iterator[Callable[[bytes], object]]:
    if path is None:
        yield lambda line: None
        return
    with gzip.open(path, "wb", 4) if path.suffix.lower() == ".gz" else path.open("wb") as file:
        yield file.write


def _benchmarks(given: dict[str, Any], report: Path, as_json: bool) -> list[str]:
    bench = Bench(given["quick"], given["prices"], given["seed"], given["kafka"])
    findings, faults = Findings(), []
    every = [name for name in BENCHMARKS if name not in ONLY_BY_NAME]
    named = (name for asked in given["bench"] for name in (every if asked == "all" else [asked]))
    for name in dict.fromkeys(named):
        click.echo(f"Running the {name} benchmark…", err=True)
        try:
            findings.add(benchmark(name)(bench))
        except (BenchmarkError, DriveError, LaunchError) as error:
            faults.append(f"the {name} benchmark gave no figure: {error}")
    if as_json:
        heading = {"conditions": conditions(bench), "faults": faults}
        click.echo(orjson.dumps(heading | findings.as_json()))
    else:
        click.echo(f"{conditions(bench)}.\n\n{findings.markdown()}")
    _write_report(report, page(conditions(bench), [], findings))
    return faults


def _write_report(path: Path, html: str) -> None:
    path.write_text(html, encoding="utf-8", errors="replace")
    click.echo(f"Report: {click.format_filename(path)}", err=True)

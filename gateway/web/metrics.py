"""This instance's figures, in Prometheus's format. They are gathered only when scraped."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

from aiohttp import web
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from margingate.engine.api import views
from margingate.gateway.desk.desk import Desk
from margingate.gateway.runtime.port import Gateway, Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Counted from 0, since Prometheus sees no increase in a series that first appears at 1.
EXPECTED_OUTPUTS = {
    "decision": "accept flag reject",
    "alert": "margin_deficit margin_restored limit_breach reportable near_limit over_reserved "
    "unmatched_fill reused_id unknown_holding expiry_risk basket_unqualified stale_feed wrong_key "
    "suspect_price suspect_fill stale_holding unsettled_expiry terms_loosened clock_jump "
    "suspect_transfer call_overdue settings_differ credit_limit internal_error journal_gap "
    "input_gap",
}

Samples = Iterable[tuple[Sequence[object], float]]


class Metrics(Collector):
    def __init__(self, gateway: Gateway, desk: Desk) -> None:
        self._gateway = gateway
        self._desk = desk
        self._backlog = 0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    async def scrape(self, _request: web.Request) -> web.Response:
        if self._desk.webhook:
            self._backlog = await self._desk.webhook.backlog()
        body = generate_latest(self._registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    def collect(self) -> Iterator[Metric]:
        status = self._gateway.status()
        yield _figure("ready", "1 if /readyz passes", not self._gateway.readiness())
        yield _figure("leader", "1 on the instance that sends the webhook", status["leader"])
        yield from _partitions(status)
        yield from _feeds(status)
        yield from _traffic(status)
        yield from self._desk_figures()

    def _desk_figures(self) -> Iterator[Metric]:
        engines = self._gateway.engines()
        accounts = sum(views.account_count(engine) for engine in engines)
        yield _figure("accounts", "Accounts on this instance", accounts)
        deficits = sum(self._desk.monitor.of(engine).rankings.in_deficit for engine in engines)
        yield _figure("accounts_in_deficit", "Accounts below maintenance margin", deficits)
        if webhook := self._desk.webhook:
            yield _figure("webhook_backlog", "Alerts and reports not yet delivered", self._backlog)
            attempts = (([result], count) for result, count in webhook.attempts.items())
            yield _counter("webhook_attempts", "Webhook requests", ["result"], attempts)


def _partitions(status: Status) -> Iterator[Metric]:
    yield _figure("partitions", "Partitions of the whole firm", status["partition_count"])
    label = ["partition"]
    of = partial(_samples, status["partitions"], "partition")
    yield _gauge("partition_ready", "1 if a partition of this instance decides", label, of("ready"))
    yield _gauge("queued_events", "Events that wait for their turn", label, of("queued"))
    yield _gauge("parked_events", "Events that wait for the solver", label, of("parked"))


def _feeds(status: Status) -> Iterator[Metric]:
    yield _figure("feed_stale", "1 while no prices come", status["feed_stale"])
    label = ["feed"]
    of = partial(_samples, status["feeds"], "name")
    yield _gauge("feed_connected", "1 if the feed is connected", label, of("connected"))
    yield _gauge("feed_silent_seconds", "Time since the feed's last price", label, of("silent_s"))
    yield _counter("prices", "Prices taken", label, of("prices"))
    yield _counter("prices_refused", "Prices refused", label, of("refused"))


def _samples(rows: Iterable[Mapping[str, Any]], key: str, field: str) -> Samples:
    """That field of each row that has a value for it, labelled with the row's `key`."""
    return [([row[key]], row[field]) for row in rows if row[field] is not None]


def _traffic(status: Status) -> Iterator[Metric]:
    counts = {(kind, code): 0 for kind, codes in EXPECTED_OUTPUTS.items() for code in codes.split()}
    outputs = (counts | {(kind, code): n for kind, code, n in status["outputs"]}).items()
    yield _counter("outputs", "Outputs, by type and verdict or code", ["type", "code"], outputs)
    for name, count in status["counters"].items():
        yield _counter(name, name.replace("_", " ").capitalize(), [], [([], count)])
    for figure in status["figures"]:
        family = _counter if figure.is_counter else _gauge
        yield family(figure.name, figure.meaning, [], [([], figure.value)])
    bounds = [*map(str, status["latency_bounds_s"]), "+Inf"]
    yield HistogramMetricFamily(
        "margingate_order_latency_seconds",
        "From an order's arrival to the publication of its decision",
        buckets=list(zip(bounds, accumulate(status["latency_counts"]), strict=True)),
        sum_value=status["latency_sum_s"],
    )


def _figure(name: str, meaning: str, value: float) -> Metric:
    return _gauge(name, meaning, [], [([], value)])


def _gauge(name: str, meaning: str, labels: list[str], samples: Samples) -> Metric:
    return _filled(GaugeMetricFamily(f"margingate_{name}", meaning, labels=labels), samples)


def _counter(name: str, meaning: str, labels: list[str], samples: Samples) -> Metric:
    return _filled(CounterMetricFamily(f"margingate_{name}", meaning, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: Samples) -> Metric:
    for key, value in samples:
        family.add_metric([str(part) for part in key], value)
    return family

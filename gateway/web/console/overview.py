"""The console's view of the whole firm, put together from every partition's part."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

import orjson
from aiohttp import web

from margingate.engine.api import views
from margingate.engine.api.engine import Engine
from margingate.engine.base.money import ONE
from margingate.gateway.desk import price_survey
from margingate.gateway.desk.alerts import Conditions
from margingate.gateway.desk.desk import Desk
from margingate.gateway.desk.monitor import RiskMonitor
from margingate.gateway.desk.ranking import Rankings, fullest_limits, worst_accounts
from margingate.gateway.runtime.port import Gateway
from margingate.gateway.web.console.waiting import in_time
from margingate.gateway.web.readers import for_every_partition
from margingate.gateway.web.replies import json_reply

SCOPES = ("all", "root", "group", "account")


class SharedRead:
    """One question to every partition, whose answer all the open consoles share for a while."""

    def __init__(
        self,
        ask: Callable[[], Awaitable[list[Any]]],
        merge: Callable[[list[Any]], object],
        fresh_s: float,
    ) -> None:
        self._ask = ask
        self._merge = merge
        self._fresh_s = fresh_s
        self._asking = asyncio.Lock()
        self._answer = b""
        self._expires = 0.0

    async def serve(self, _request: web.Request) -> web.Response:
        return json_reply(await in_time(self._get()))

    async def _get(self) -> orjson.Fragment:
        async with self._asking:
            if time.monotonic() >= self._expires:
                self._answer = orjson.dumps(self._merge(await self._ask()))
                self._expires = time.monotonic() + self._fresh_s
        return orjson.Fragment(self._answer)


def routes(gateway: Gateway, desk: Desk) -> list[web.RouteDef]:
    return [
        web.get("/desk/overview", firm_overview(gateway, desk).serve),
        web.get("/desk/prices", firm_prices(gateway).serve),
        web.get("/desk/doubts", doubtful_prices(gateway, desk.monitor).serve),
        web.get("/desk/halts", firm_halts(gateway).serve),
    ]


def firm_overview(gateway: Gateway, desk: Desk) -> SharedRead:
    """Asking for it also brings the list of alerts up to date with what still stands."""

    def part(engine: Engine) -> dict[str, Any]:
        monitor = desk.monitor.of(engine)
        return {
            "now": engine.now,
            "accounts": views.account_count(engine),
            "rankings": monitor.rankings,
            "conditions": monitor.conditions,
            "survey_age_s": monitor.age_s(),
            "halts": _halts(engine),
            "instance": _instance(gateway),
        }

    ask_each = for_every_partition(gateway, "firm", part)

    async def ask() -> list[Any]:
        parts = await ask_each()
        surveys = [Conditions(**part["conditions"]) for part in parts]
        if any(part["instance"]["feed_stale"] for part in parts):
            surveys[0].standing.append(("stale_feed", "", ""))
        await desk.alerts.follow(surveys)
        return parts

    return SharedRead(ask, _merged_overview, 0.9)


def firm_halts(gateway: Gateway) -> SharedRead:
    """Never from an earlier question, as a halt or its lifting is decided on it."""
    return SharedRead(for_every_partition(gateway, "halts", _halts), _merged_halts, 0)


def doubtful_prices(gateway: Gateway, monitor: RiskMonitor) -> SharedRead:
    ask = for_every_partition(gateway, "doubts", lambda engine: monitor.of(engine).prices.latest())
    return SharedRead(ask, price_survey.merged, 0.9)


def firm_prices(gateway: Gateway) -> SharedRead:
    return SharedRead(for_every_partition(gateway, "prices", views.feeds), _merged_prices, 1.9)


def _halts(engine: Engine) -> list[dict[str, object]]:
    """An account's has its group, whose own halt would outlast it."""
    return [
        halt | {"group": engine.group_of(str(halt["name"])) if halt["scope"] == "account" else None}
        for halt in views.halts(engine)
    ]


def _merged_halts(parts: list[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The widest first. While partitions differ on one, the stricter is shown."""
    copies = sorted((halt for part in parts for halt in part), key=lambda h: -h["closing_only"])
    halts = {(SCOPES.index(halt["scope"]), halt["name"]): halt for halt in copies}
    return [halts[key] for key in sorted(halts)]


def _instance(gateway: Gateway) -> dict[str, Any]:
    status: Mapping[str, Any] = gateway.status()
    return {
        "name": status["instance"],
        **{key: status[key] for key in ("mode", "clock", "partitions", "feeds", "feed_stale")},
        "not_ready": gateway.readiness(),
        "verdicts": {code: n for kind, code, n in status["outputs"] if kind == "decision"},
    }


def _merged_overview(parts: list[dict[str, Any]]) -> dict[str, Any]:
    rankings = [Rankings(**part["rankings"]) for part in parts]
    instances = {part["instance"]["name"]: part["instance"] for part in parts}
    return {
        "now_s": max(part["now"] for part in parts) // ONE,
        "accounts": sum(part["accounts"] for part in parts),
        "valued": sum(found.valued for found in rankings),
        "in_deficit": sum(found.in_deficit for found in rankings),
        "ranked": worst_accounts(row for found in rankings for row in found.ranked),
        "limits": fullest_limits([row for found in rankings for row in found.limits]),
        "halts": _merged_halts([part["halts"] for part in parts]),
        "survey_age_s": round(max(part["survey_age_s"] for part in parts)),
        "instances": list(instances.values()),
    }


def _merged_prices(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Each partition has its own copy of a price. The oldest shows an instance that lost a feed."""
    copies = (row for part in parts for row in part["references"])
    oldest = {row["symbol"]: row for row in sorted(copies, key=lambda r: (r["stale"], r["age_s"]))}
    expiries = {(row["root"], row["expiry"]): row for part in parts for row in part["expiries"]}
    return {
        "references": sorted(oldest.values(), key=lambda row: (not row["stale"], row["symbol"])),
        "expiries": [expiries[key] for key in sorted(expiries)],
    }

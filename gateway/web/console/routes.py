"""The routes behind the console and our own commands. They are internal, and may change."""

import re
from typing import Annotated, Any

import msgspec
import orjson
from aiohttp import web

from margingate.engine.api import surveillance, views
from margingate.engine.api.engine import Engine
from margingate.engine.api.load_state import partition_load_state
from margingate.engine.api.problems import Problem
from margingate.gateway.desk.alerts import PAGE_ROWS, AlertFilter
from margingate.gateway.desk.desk import Desk
from margingate.gateway.runtime.port import Gateway
from margingate.gateway.web.access import CALLER
from margingate.gateway.web.bodies import read_object
from margingate.gateway.web.console.finder import Finder, symbol_of
from margingate.gateway.web.console.groups import ROW_KEY, group_page
from margingate.gateway.web.console.orders import decisions_in_words, rejections_in_words
from margingate.gateway.web.console.waiting import STILL_READING, in_time
from margingate.gateway.web.readers import read_account
from margingate.gateway.web.replies import HttpRefusal, bad_request, json_reply, query_of

MAX_NOTE_LENGTH = 1000
MAX_NAME_LENGTH = 64
ACCOUNT_REJECTIONS = 20

AlertIds = Annotated[list[str], msgspec.Meta(min_length=1, max_length=PAGE_ROWS)]


class Console:
    def __init__(self, gateway: Gateway, desk: Desk) -> None:
        self._gateway = gateway
        self._desk = desk
        self._finder = Finder(gateway)
        gateway.register_reader("group_page", group_page)
        gateway.register_reader("account_page", self._account_page)
        gateway.register_reader("load_state", lambda engine, *_: partition_load_state(engine))

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/desk/session", self.session),
            web.get("/desk/find", self.find),
            web.get("/desk/symbol", self.symbol),
            web.get("/desk/account", self.account),
            web.get("/desk/group", self.group),
            web.get("/desk/alerts", self.alerts),
            web.get("/desk/rejections", self.rejections),
            web.post("/desk/acknowledge", self.acknowledge),
            web.get("/desk/load-state", self.load_state),
        ]

    async def session(self, request: web.Request) -> web.Response:
        caller = request[CALLER]
        return json_reply(
            {"name": caller.name, "roles": sorted(caller.roles), "verified": caller.verified}
        )

    async def find(self, request: web.Request) -> web.Response:
        text = query_of(request, "text")["text"]
        return json_reply(await in_time(self._finder.find(text[:200])))

    async def symbol(self, request: web.Request) -> web.Response:
        try:
            return json_reply({"symbol": symbol_of(query_of(request, "text")["text"])})
        except ValueError as error:
            raise bad_request(f"{error}.") from None

    async def account(self, request: web.Request) -> web.Response:
        name = query_of(request, "name")["name"]
        return json_reply(orjson.Fragment(await read_account(self._gateway, "account_page", name)))

    def _account_page(
        self, engine: Engine, args: dict[str, Any], solved: Problem | None
    ) -> bytes | Problem:
        account = args["account"]
        statement = views.statement(engine, account, "", solved)
        if isinstance(statement, Problem):
            return statement
        decisions = self._gateway.recent_decisions(account)
        return orjson.dumps(
            {
                "statement": orjson.Fragment(statement),
                "grid": orjson.Fragment(views.scenarios(engine, account)),
                "decisions": decisions_in_words(decisions),
                "limits_as_sent": surveillance.limits_as_sent(engine, account),
                "history": self._desk.monitor.of(engine).history(account),
            }
        )

    async def group(self, request: web.Request) -> web.Response:
        query = query_of(request, "name", "start", *ROW_KEY)
        name = query["name"]
        asked = {**query, "group": name, "start": _start(query["start"])}
        if page := b"".join(await self._gateway.read("group_page", asked)):
            return json_reply(orjson.Fragment(page))
        raise HttpRefusal(404, "unknown_group", f"There is no group {name[:200]!r}.")

    async def alerts(self, request: web.Request) -> web.Response:
        names = ("severity", "code", "state", "search", "account", "group")
        query = query_of(request, *names, "sort", "start", "version")
        await in_time(self._desk.catch_up(), STILL_READING)
        if query["version"] == self._desk.alerts.version:
            return json_reply({"unchanged": True})
        wanted = AlertFilter(
            **{name: query[name] for name in names},
            worst_first=query["sort"] == "severity",
            start=_start(query["start"]),
        )
        return json_reply(orjson.Fragment(await self._desk.alerts.listing(wanted)))

    async def rejections(self, request: web.Request) -> web.Response:
        query, kept = query_of(request, "search", "start", "account"), self._desk.rejections
        if query["account"]:
            listing = await kept.of_account(query["account"], ACCOUNT_REJECTIONS)
        else:
            listing = await kept.find(query["search"].strip(), _start(query["start"]))
        whole = self._desk.rejections_log.caught_up.is_set()
        return json_reply(rejections_in_words(listing) | {"whole": whole})

    async def acknowledge(self, request: web.Request) -> web.Response:
        caller = request[CALLER]
        caller.require("admin", "Acknowledging an alert")
        fields = await read_object(request)
        try:
            alerts = msgspec.convert(fields.get("alerts"), AlertIds)
        except msgspec.ValidationError:
            raise bad_request(f"alerts must list 1 to {PAGE_ROWS} output ids.") from None
        note = _text(fields, "note", MAX_NOTE_LENGTH)
        id = _text(fields, "id", MAX_NAME_LENGTH)
        by = caller.name if caller.verified else _text(fields, "by", MAX_NAME_LENGTH) or caller.name
        await in_time(self._desk.catch_up(), STILL_READING)
        if (unknown := await self._desk.alerts.first_unknown(alerts)) is not None:
            raise HttpRefusal(404, "unknown_alert", f"There is no alert {unknown[:200]!r}.")
        await self._desk.acknowledge(alerts, by, caller.verified, note, id)
        return json_reply({"acknowledged": alerts})

    async def load_state(self, request: web.Request) -> web.Response:
        """What `margingate load` must know of each partition. It is large, so it isn't parsed."""
        query_of(request)
        parts = await self._gateway.read("load_state", {})
        return json_reply([orjson.Fragment(part) for part in parts])


def _start(text: str) -> int:
    """How many rows come before the page that is wanted."""
    if not re.fullmatch(r"[0-9]{0,9}", text):
        raise bad_request("start must be a whole number of rows.")
    return int(text or 0)


def _text(fields: dict[str, Any], name: str, longest: int) -> str:
    text = fields.get(name, "")
    if not isinstance(text, str) or len(text) > longest:
        raise bad_request(f"{name} must be text of at most {longest:,} characters.")
    return text.strip()

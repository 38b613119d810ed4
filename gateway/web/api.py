"""The public routes."""

import asyncio
from decimal import Decimal, InvalidOperation

import orjson
from aiohttp import web

from margingate.engine.api.surveys import read_shock
from margingate.engine.base.money import ONE
from margingate.engine.base.reasons import Refusal
from margingate.engine.base.symbols import parse_symbol
from margingate.engine.messages.decode import decode, decode_fields
from margingate.engine.messages.encode import has_type
from margingate.engine.messages.events import Event, Invalid
from margingate.gateway.base.topics import ORDERS, TOPIC_OF
from margingate.gateway.runtime.port import Gateway
from margingate.gateway.settings.access import Role
from margingate.gateway.web import readers
from margingate.gateway.web.access import CALLER, Caller
from margingate.gateway.web.bodies import read_body, read_object, split_events
from margingate.gateway.web.replies import (
    HttpRefusal,
    abandonable,
    bad_request,
    json_reply,
    query_of,
)

MAX_EVENTS = 50_000
SLICE_EVENTS = 50
MAX_SHOCK = 10


class Api:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        gateway.register_reader("statement", readers.statement)
        gateway.register_reader("what_if", readers.what_if)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/v1/events", self.events),
            web.post("/v1/what-if", self.what_if),
            web.get(r"/v1/accounts/{account:[\s\S]+}", self.account),
        ]

    def probes(self) -> list[web.RouteDef]:
        return [web.get("/healthz", self.health), web.get("/readyz", self.readiness)]

    async def events(self, request: web.Request) -> web.Response:
        caller, received_us = request[CALLER], self._gateway.earliest_arrival_us()
        query_of(request)
        lines, events = await _permitted_events(await read_body(request), caller)
        answers = await self._gateway.submit(events, caller.name, received_us)
        body = b"".join(
            _placed(output, line) + b"\n"
            for line, outputs in zip(lines, answers, strict=True)
            for output in outputs
        )
        return web.Response(body=body, content_type="application/x-ndjson")

    @abandonable
    async def what_if(self, request: web.Request) -> web.Response:
        shock = _shock(query_of(request, "shock", "volatility", "root"))
        fields = {"type": "order", "id": "what-if"} | await read_object(request)
        order = decode_fields(fields)
        if isinstance(order, Invalid):
            raise HttpRefusal(400, "bad_order", order.text)
        if order.type != "order":
            raise bad_request(f"A what-if takes an order, not an event of type {order.type}.")
        answer = await readers.read_account(
            self._gateway, "what_if", order.account, order=fields, **shock
        )
        return json_reply(orjson.Fragment(answer))

    async def account(self, request: web.Request) -> web.Response:
        symbol = query_of(request, "symbol")["symbol"]
        try:
            symbol = symbol and parse_symbol(symbol).text
        except ValueError as error:
            raise bad_request(f"symbol: {error}.") from None
        account = request.match_info["account"]
        answer = await readers.read_account(self._gateway, "statement", account, symbol=symbol)
        return json_reply(orjson.Fragment(answer))

    async def health(self, _request: web.Request) -> web.Response:
        return json_reply({"alive": True})

    async def readiness(self, request: web.Request) -> web.Response:
        """With `?mqtt=optional` an MQTT outage passes, as halts and fills still work."""
        reasons = self._gateway.readiness(without_mqtt=request.query.get("mqtt") == "optional")
        return json_reply({"ready": not reasons, "reasons": reasons}, 503 if reasons else 200)


async def _permitted_events(body: bytes, caller: Caller) -> tuple[list[int], list[bytes]]:
    """All of a request is checked before any of it is served, so a refusal changes nothing."""
    lines: list[int] = []
    events: list[bytes] = []
    for line, event in split_events(body):
        if len(events) == MAX_EVENTS:
            text = f"A request may carry {MAX_EVENTS:,} events. Send them in several parts."
            raise HttpRefusal(413, "too_large", text)
        if not caller.roles >= {"route", "admin"}:
            _check_role(decode(event), line, caller)
        lines.append(line)
        events.append(event)
        if len(events) % SLICE_EVENTS == 0:
            await asyncio.sleep(0)
    if not events:
        raise bad_request("The body holds no event. Send a JSON object, or one on each line.")
    return lines, events


def _check_role(event: Event, line: int, caller: Caller) -> None:
    """As on Kafka: routers write the orders topic, and the firm's staff all the others."""
    kind = event.claimed if isinstance(event, Invalid) else event.type
    if kind == "query":
        return
    if kind in TOPIC_OF:
        role: Role = "route" if TOPIC_OF[kind] == ORDERS else "admin"
        caller.require(role, f"Line {line}, of type {kind},")
    elif "route" not in caller.roles:
        # It can only be answered with an error, which whoever may write at all should see.
        caller.require("admin", f"Line {line}, which is not a query,")


def _placed(output: bytes, line: int) -> bytes:
    # The field is added to the text. Parsing it again could alter the `meta` that it echoes.
    if has_type(output, "error"):
        return b'%s,"line":%d}' % (output[:-1], line)
    return output


def _shock(query: dict[str, str]) -> dict[str, object]:
    """The stress test's terms, as a reader's arguments. Here its move is called `shock`."""
    move = _move(query["shock"] or "0")
    try:
        rest = read_shock(
            {name: query[name] or None for name in ("volatility", "root")} | {"move": 0}
        )
    except Refusal as refusal:
        raise bad_request(refusal.text) from None
    return {"shock": move, "volatility": rest.volatility, "root": rest.root}


def _move(text: str) -> int:
    try:
        if -1 < (shock := Decimal(text)) <= MAX_SHOCK and (millionths := round(shock * ONE)) > -ONE:
            return millionths
    except InvalidOperation:
        pass
    raise bad_request(
        f"shock must be a fraction above -1 and at most {MAX_SHOCK}, such as -0.1 for a fall "
        f"of 10%, not {text[:40]!r}."
    )

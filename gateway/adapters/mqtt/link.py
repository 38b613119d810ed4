"""Prices from `prices/<symbol>`, and alerts out to `alerts/<code>`."""

import asyncio
import ssl
from collections.abc import Iterable
from contextlib import suppress

import aiomqtt

from margingate.engine.base.times import NO_TIME
from margingate.engine.messages.decode import decode_price
from margingate.engine.messages.events import Price
from margingate.gateway.adapters.mqtt.alerts import RETRY_S, AlertPublisher
from margingate.gateway.adapters.mqtt.patches import DrainingClient
from margingate.gateway.base.logs import describe, log
from margingate.gateway.base.topics import PRICES
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.items import Item
from margingate.gateway.runtime.arrivals import SLACK_US
from margingate.gateway.runtime.prices import Prices
from margingate.gateway.settings.tls_contexts import client_context

KEEPALIVE_S = 5
TIMEOUT_S = 3
CATCH_UP_EVERY_S = 0.25
LONGEST_LAG_S = 60


class Mqtt:
    def __init__(self, address: tuple[str, int], context: Context, prices: Prices) -> None:
        settings = context.settings.mqtt
        self.trouble = "not yet connected"
        self.turned_away = False  # the broker has refused our credentials, and never taken them
        self._feed = prices.add_feed("mqtt")
        self._prices = prices
        self._context = context
        self._prefix = settings.prefix
        self._symbol_at = len(f"{settings.prefix}prices/")
        self._options = {
            "hostname": address[0],
            "port": address[1],
            "identifier": f"margingate-{context.instance[-12:]}",  # some brokers take no more
            "username": settings.username or None,
            "password": settings.password.read() if settings.password else None,
            "tls_context": client_context(settings.tls, "service.mqtt.tls"),
            "keepalive": KEEPALIVE_S,
            "timeout": TIMEOUT_S,
        }
        self._client: aiomqtt.Client | None = None
        self._ever_connected = False
        self._caught_up_us = 0  # steady time: every price that the broker had by then has been read
        # No hexadecimal digit is an x, so this is no instance's identifier for prices.
        for_alerts = self._options | {"identifier": f"margingate-x{context.instance[-11:]}"}
        self._alerts = AlertPublisher(for_alerts, context)

    def post(self, alerts: Iterable[bytes]) -> None:
        self._alerts.post(alerts)

    async def catch_up(self, timeout_s: float = TIMEOUT_S) -> None:
        """The broker answers any request after the prices that it already had for us."""
        if self._client is not None:
            asked_us = self._context.clock.steady_us()
            with suppress(aiomqtt.MqttError):
                await self._client.unsubscribe(f"{self._prefix}prices", timeout=timeout_s)
                self._caught_up_us = max(self._caught_up_us, asked_us)

    async def drain(self) -> None:
        if self._feed.connected:
            await self._alerts.drain()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._alerts.run())
            tasks.create_task(self._follow_prices())
            if self._context.wall:
                tasks.create_task(self._keep_catching_up())

    async def _keep_catching_up(self) -> None:
        """Bounds how long a price can have waited: in the broker, on the network or in our socket.

        While the answers lag, so do the dates of prices that have no `ts` of their own. No request
        waits for the one before it, whose answer may be slow or lost.
        """
        async with asyncio.TaskGroup() as requests:
            while not self._context.ending:
                requests.create_task(self.catch_up(LONGEST_LAG_S))
                await asyncio.sleep(CATCH_UP_EVERY_S)

    async def _follow_prices(self) -> None:
        """aiomqtt never reconnects, so each attempt has a client of its own."""
        while not self._context.ending:
            try:
                await self._connection()
            except Exception as error:
                self.trouble = describe(error)
                self.turned_away = not self._ever_connected and _is_refusal(error)
                log.warning("no connection to MQTT", error=self.trouble)
            self._feed.connected, self._client = False, None
            await asyncio.sleep(RETRY_S)

    async def _connection(self) -> None:
        async with DrainingClient(self._receive, **self._options) as client:
            self._caught_up_us = self._context.clock.steady_us()  # a clean session has no backlog
            (granted,) = await client.subscribe(f"{self._prefix}prices/#")
            if getattr(granted, "is_failure", False):
                raise PermissionError("the broker refused the subscription to prices")
            if self._context.ending:
                return
            self._feed.connected, self._client, self.trouble = True, client, ""
            self._ever_connected, self.turned_away = True, False
            log.info("connected to MQTT")
            await client.lost()

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return  # how MQTT clears a retained message
        event = decode_price(topic[self._symbol_at :], payload)
        if retained and (not isinstance(event, Price) or event.ts == NO_TIME):
            return  # its age is unknown; and a bad one was refused when it was first sent
        clock = self._context.clock
        at_us = clock.steady_us()
        if event.ts == NO_TIME:
            at_us = min(at_us, self._caught_up_us + SLACK_US)
        item = Item(event, at_us + clock.moved_us, payload, PRICES, origin=(topic, -1, -1))
        self._feed.count(item)
        self._prices.broadcast(item)


def _is_refusal(error: Exception) -> bool:
    """Whether the broker answered and the fault is in our settings, as against an outage."""
    if isinstance(error, aiomqtt.MqttCodeError):
        return error.rc in ("Bad user name or password", "Not authorized")
    return isinstance(error, PermissionError) or isinstance(
        error.__context__, ssl.SSLCertVerificationError
    )

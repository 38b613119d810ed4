"""The HTTP server: every route behind one gate, with the desk running beside it."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from yarl import URL

from margingate.gateway.base.errors import Unavailable
from margingate.gateway.base.hosts import is_loopback
from margingate.gateway.base.logs import log
from margingate.gateway.base.meter import Counters
from margingate.gateway.desk.desk import Desk, open_desk
from margingate.gateway.runtime.port import Gateway
from margingate.gateway.settings import Settings
from margingate.gateway.web.access import CALLER, Gate, tls_context
from margingate.gateway.web.api import Api
from margingate.gateway.web.clock import ClockRoutes
from margingate.gateway.web.console import assets, overview
from margingate.gateway.web.console.report_routes import ReportRoutes
from margingate.gateway.web.console.routes import Console
from margingate.gateway.web.cure import CureRoutes
from margingate.gateway.web.firm import FirmRoutes
from margingate.gateway.web.metrics import Metrics
from margingate.gateway.web.replies import HttpRefusal

SHUTDOWN_WAIT_S = 5.0
SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "margingate",
}


@asynccontextmanager
async def serving(gateway: Gateway, settings: Settings, host: str, port: int) -> AsyncIterator[str]:
    """Yields the URL that it listens on. Raises Refused, or OSError if it can't listen."""
    gate = Gate(settings.desk.tokens, host)
    tls = tls_context(settings.desk.tls) if settings.desk.tls else None
    if tls is None and not is_loopback(host):
        log.warning("HTTP has no TLS, so tokens cross the network in clear", host=host)
    async with open_desk(gateway, settings.desk) as desk:
        app = _application(gateway, desk, gate, settings)
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_SERVER_LOG,
            shutdown_timeout=SHUTDOWN_WAIT_S,
            handler_cancellation=True,
        )
        await runner.setup()
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
            scheme = "https" if tls else "http"
            yield str(URL.build(scheme=scheme, host=host or "::", port=runner.addresses[0][1]))
        finally:
            await runner.cleanup()


def _application(gateway: Gateway, desk: Desk, gate: Gate, settings: Settings) -> web.Application:
    api = Api(gateway)
    # Probes carry no token, and the console's files hold no data: it asks for one once loaded.
    unguarded = [*api.probes(), *assets.routes()]
    app = web.Application(
        middlewares=[_guard(gate, {route.handler for route in unguarded}, gateway.meter.counters)],
        client_max_size=settings.desk.max_body_bytes,
    )
    app.add_routes(unguarded)
    app.add_routes(api.routes())
    app.add_routes(FirmRoutes(gateway, desk).routes())
    app.add_routes(CureRoutes(gateway).routes())
    app.add_routes(ClockRoutes(gateway).routes())
    app.add_routes(Console(gateway, desk).routes())
    app.add_routes(overview.routes(gateway, desk))
    app.add_routes(ReportRoutes(gateway, desk, settings.service.alert_days).routes())
    app.router.add_get("/metrics", Metrics(gateway, desk).scrape)
    app.on_response_prepare.append(_add_safety_headers)
    return app


def _guard(gate: Gate, unguarded: Collection[object], counters: Counters) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        """Events that have begun to be taken must all be, whether or not their sender waits."""
        if request.method == "GET" or hasattr(request.match_info.handler, "is_abandonable"):
            return await serve(request, handler)
        return await asyncio.shield(serve(request, handler))

    async def serve(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.match_info.handler not in unguarded:
                request[CALLER] = gate.admit(request)
            return await handler(request)
        except Exception as error:
            return _refusal(error, request, counters).reply()

    return guard


def _refusal(error: Exception, request: web.Request, counters: Counters) -> HttpRefusal:
    match error:
        case HttpRefusal():
            return error
        case Unavailable():
            return HttpRefusal(503, "unavailable", str(error), {"Retry-After": "1"})
        case web.HTTPMethodNotAllowed():
            allowed = ", ".join(sorted(error.allowed_methods))
            text = f"This route takes {allowed}, not {request.method}."
            return HttpRefusal(405, "bad_method", text, {"Allow": allowed})
        case web.HTTPNotFound():
            return HttpRefusal(404, "not_found", f"There is no route {request.path[:200]!r}.")
    counters.internal_errors += 1
    log.error("a request failed", path=request.path, exc_info=error)
    return HttpRefusal(
        500, "internal", "The gateway failed on this request; its log has the cause."
    )


async def _add_safety_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SAFETY_HEADERS)


def _drop_details(record: logging.LogRecord) -> bool:
    """aiohttp quotes the line that it can't parse, which may be the one with the token."""
    if record.exc_info:
        record.msg = f"{record.msg} ({type(record.exc_info[1]).__name__})"
        record.exc_info = None
    return True


_SERVER_LOG = logging.getLogger(__name__)
_SERVER_LOG.addFilter(_drop_details)

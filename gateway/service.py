"""Puts the gateway together with its HTTP server, and takes it down in order."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from margingate.engine.api.rule_books import Controls
from margingate.gateway.adapters.embedded import Embedded
from margingate.gateway.adapters.mqtt.link import Mqtt
from margingate.gateway.adapters.sqlite import DEFAULT_FOLDER
from margingate.gateway.base.logs import first_cause, log
from margingate.gateway.partition.context import Context
from margingate.gateway.runtime.instance import Instance
from margingate.gateway.settings import Settings
from margingate.gateway.web.server import serving


@dataclass(frozen=True)
class Options:
    data: Path = DEFAULT_FOLDER
    http: tuple[str, int] = ("127.0.0.1", 8400)
    kafka: str = ""
    mqtt: tuple[str, int] | None = None
    clock: str = "wall"


@dataclass(frozen=True)
class Service:
    gateway: Instance
    url: str


@contextlib.asynccontextmanager
async def running(
    settings: Settings, options: Options, context: Context | None = None
) -> AsyncIterator[Service]:
    """An embedded gateway has recovered by the time that this is entered.

    A fault that ends the gateway cancels the body and is raised from here. Leaving drains it.
    Tests pass a `context` with their own clock, solver or budgets.
    """
    context = context or Context(settings, wall=options.clock == "wall")
    try:
        instance = _instance(context, options)
        if options.mqtt is not None:
            instance.mqtt = Mqtt(options.mqtt, context, instance.prices)
        _warn_if_uncontrolled(settings)
        for note in settings.report_notes:
            log.info("read a report", report=note)
        if doubts := settings.service.doubts():
            log.warning("a setting looks mistyped", doubts=doubts)
        async with asyncio.TaskGroup() as tasks:
            run = tasks.create_task(instance.run())
            await instance.started.wait()
            warming = tasks.create_task(context.solver.warm_up())
            async with serving(instance, settings, *options.http) as url:
                log.info("serving", url=url, mode=instance.mode, settings=settings.rules.version)
                yield Service(instance, url)
                await _drain(instance)
            warming.cancel()
            run.cancel()
    except BaseExceptionGroup as faults:
        raise first_cause(faults) from None
    finally:
        context.solver.close()


def _instance(context: Context, options: Options) -> Instance:
    if not options.kafka:
        return Embedded(context, options.data)
    from margingate.gateway.adapters.kafka.clients import Clients
    from margingate.gateway.adapters.kafka.instance import KafkaInstance

    return KafkaInstance(context, Clients(options.kafka, context.settings.kafka))


async def _drain(instance: Instance) -> None:
    instance.draining = True
    try:
        async with asyncio.timeout(instance.context.budgets.drain_s):
            await instance.drain()
            if instance.mqtt is not None:
                await instance.mqtt.drain()
        log.info("drained")
    except TimeoutError:
        log.warning("stopping undrained; the next start goes on from the journal")


def _warn_if_uncontrolled(settings: Settings) -> None:
    rules = settings.rules
    if all(limits == Controls() for limits in rules.every_controls()):
        log.warning(
            "no limits are set in the settings: SEC Rule 15c3-5 asks for credit, capital and "
            "erroneous-order controls, such as max_order_qty and max_order_value"
        )

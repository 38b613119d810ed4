"""A fill that a router sends again on another day."""

from datetime import datetime
from types import SimpleNamespace

import orjson
import pytest

from margingate.gateway import client as client_module
from margingate.gateway.adapters.kafka.patches import Producer
from margingate.gateway.client import GatewayError, RiskClient
from tests.gateway.flow import account, fill, price, query, until

EVENING = "2026-03-10T23:59:00-05:00"
AFTER_MIDNIGHT = "2026-03-11T00:01:00-05:00"
NEXT_AFTERNOON = "2026-03-11T14:00:00-05:00"


@pytest.fixture
async def desk(firm, monkeypatch):
    async with (
        firm.gateway(clock="event") as gateway,
        RiskClient(firm.address, prefix=firm.prefix) as client,
    ):

        async def at(moment):
            seconds = datetime.fromisoformat(moment).timestamp()
            monkeypatch.setattr(client_module, "time", SimpleNamespace(time=lambda: seconds))
            await gateway.send({"type": "clock", "ts": moment})

        async def held():
            return (await gateway.ask(query()))["positions"].get("SPY", 0)

        await at(EVENING)
        await gateway.send(account(), price())
        yield SimpleNamespace(client=client, at=at, held=held)


async def test_a_retry_after_midnight_counts_once_and_the_next_days_same_id_counts_again(desk):
    await desk.client.fill(fill("f1", "o1"))
    await desk.at(AFTER_MIDNIGHT)
    await desk.client.fill(fill("f1", "o1"))
    assert await desk.held() == 10
    await desk.at(NEXT_AFTERNOON)
    await desk.client.fill(fill("f1", "o1"))
    assert await desk.held() == 20


async def test_a_fill_whose_answer_was_lost_counts_once_however_late_the_retry(desk, monkeypatch):
    async def unanswered(producer, topic, *message, **options):
        sent = await send(producer, topic, *message, **options)
        if topic.endswith("orders"):
            await until(desk.held)
            raise TimeoutError
        return sent

    send = Producer.send_and_wait
    with monkeypatch.context() as patch, pytest.raises(GatewayError, match="not confirmed"):
        patch.setattr(Producer, "send_and_wait", unanswered)
        await desk.client.fill(fill("f1", "o1"))
    assert await desk.held() == 10
    await desk.at(NEXT_AFTERNOON)
    await desk.client.fill(fill("f1", "o1"))
    assert await desk.held() == 10


async def test_a_fill_with_its_own_time_counts_once_through_a_restarted_router(desk, firm):
    execution = fill("f1", "o1") | {"ts": datetime.fromisoformat(EVENING)}
    await desk.client.fill(execution)
    await desk.at(NEXT_AFTERNOON)
    async with RiskClient(firm.address, prefix=firm.prefix) as restarted:
        await restarted.fill(execution)
        await restarted.cancel("A", "o1")
    assert await desk.held() == 10
    sent = [orjson.loads(record.value) for record in await firm.records("orders")]
    (cancel,) = [event for event in sent if event["type"] == "cancel"]
    assert datetime.fromisoformat(cancel["ts"]) == datetime.fromisoformat(NEXT_AFTERNOON)

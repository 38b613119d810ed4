"""An instance is not ready while an order is overdue, wherever in it the order waits."""

import asyncio

import pytest

from margingate.gateway.adapters.kafka import session
from margingate.gateway.adapters.kafka.intake import Intake
from margingate.gateway.adapters.kafka.journal import KafkaJournal
from margingate.gateway.adapters.kafka.membership import Membership
from margingate.gateway.adapters.kafka.publisher import Publisher
from tests.gateway.flow import PATIENCE_S, account, order, price, until
from tests.gateway.kafka.firm import named_for

NAME = named_for(0)


@pytest.mark.parametrize(
    ("stage", "method"),
    [(Intake, "_check_continuity"), (KafkaJournal, "append"), (Publisher, "publish")],
)
async def test_a_partition_is_behind_until_the_decision_has_gone_out(
    firm, monkeypatch, stage, method
):
    flowing, real = asyncio.Event(), getattr(stage, method)

    async def held(*args):
        await flowing.wait()
        return await real(*args)

    monkeypatch.setattr(session, "SILENT_S", PATIENCE_S * 2)  # no one wait is to blame
    async with firm.gateway('close_at = "never"\nmax_order_wait_s = 0.5') as gateway:
        await gateway.send(account(NAME), price())
        monkeypatch.setattr(stage, method, held)
        await firm.send(order("slow", NAME))
        try:
            await until(lambda: any("s behind" in why for why in gateway.gateway.readiness()))
        finally:
            flowing.set()
        await firm.answer("slow")
        await until(lambda: not gateway.gateway.readiness())


async def test_it_stays_ready_in_a_rebalance_while_its_partitions_decide(firm, monkeypatch):
    def noted(membership, assigned):
        members.append(membership)
        assign(membership, assigned)

    members, assign = [], Membership.on_partitions_assigned
    monkeypatch.setattr(Membership, "on_partitions_assigned", noted)
    async with firm.gateway() as gateway:
        await gateway.send(account(NAME), price())
        members[-1].on_partitions_revoked([])
        assert (await firm.ask(order("o", NAME)))["type"] == "decision"
        assert not gateway.gateway.readiness()


async def test_it_is_not_ready_in_the_first_moment_after_an_outage(firm, monkeypatch):
    async with firm.gateway() as gateway:
        with monkeypatch.context() as outage:
            outage.setattr(session, "SILENT_S", -1)
            assert "has not answered" in gateway.gateway.readiness()[0]
        assert gateway.gateway.readiness() == ["Kafka has only just come back"]
        await until(lambda: not gateway.gateway.readiness())

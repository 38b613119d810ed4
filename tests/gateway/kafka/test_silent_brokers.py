"""A broker or an address that takes connections and never answers, as a lost machine does."""

import asyncio
import contextlib
import os
import socket
import time
from itertools import count

import pytest
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, MessageSizeTooLargeError

from margingate.gateway.adapters.kafka import membership, patches, session
from margingate.gateway.adapters.kafka.clients import Clients
from margingate.gateway.adapters.kafka.layout import NAMES
from margingate.gateway.client import RiskClient
from margingate.gateway.settings.kafka import KafkaSettings
from tests.gateway import flow
from tests.gateway.flow import account, fill, order, passed, price, query, until
from tests.gateway.kafka.firm import PARTITIONS, Firm, named_for

PATIENT = 'close_at = "never"\nmax_order_wait_s = 120\n[defaults]\nmax_price_age_s = 3600'
ACCOUNTS = [named_for(number) for number in range(PARTITIONS)]


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """Four Java processes on a busy machine are slow to elect leaders."""
    monkeypatch.setattr(flow, "PATIENCE_S", 90)


@pytest.fixture
def no_timeouts(monkeypatch):
    """A client that gets on only by waiting a silent broker out now fails the test."""
    monkeypatch.setattr(patches, "CONNECT_S", 600)
    monkeypatch.setattr(patches, "REQUEST_S", 600)


@contextlib.contextmanager
def silent_addresses(how_many):
    with contextlib.ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(how_many)
        ]
        yield ",".join(f"127.0.0.1:{one.getsockname()[1]}" for one in listeners)


def gateway_on(folder, address, prefix):
    return Firm(folder, address, prefix, None, None).gateway(PATIENT)


async def open_accounts(gateway):
    await gateway.send(*(account(name, 10_000_000) for name in ACCOUNTS), price())


async def test_silent_addresses_in_the_list_keep_nobody_from_connecting(
    tmp_path, kafka, prefix, no_timeouts
):
    with silent_addresses(3) as silent:
        address = f"{silent},{kafka.address}"
        async with gateway_on(tmp_path, address, prefix) as gateway:
            await open_accounts(gateway)
            for number in range(3):
                async with RiskClient(address, prefix=prefix, timeout_s=20) as client:
                    assert await client.check(order(f"o{number}", ACCOUNTS[0]))


async def test_a_list_of_only_silent_addresses_is_named(monkeypatch):
    monkeypatch.setattr(patches, "CONNECT_S", 0.3)
    with silent_addresses(2) as silent, pytest.raises(KafkaError) as raised:
        async with Clients(silent, KafkaSettings()).admin():
            pass
    assert all(f"{address}: no answer" in str(raised.value) for address in silent.split(","))


async def test_orders_flow_again_whichever_broker_is_frozen(tmp_path, cluster, prefix, no_timeouts):
    """Each is frozen in turn, so every role is: leader, group coordinator, first in the list."""
    ids = count()
    filled = dict.fromkeys(ACCOUNTS, 0)

    async def trade(client, name):
        id = f"o{next(ids)}"
        assert await client.check(order(id, name, 1))
        await client.fill(fill(f"f{id}", id, name, 1))
        filled[name] += 1

    def trades(client):
        return asyncio.gather(*(trade(client, name) for name in ACCOUNTS))

    def router():
        return RiskClient(cluster.address, prefix=prefix, timeout_s=60)

    async with gateway_on(tmp_path, cluster.address, prefix) as gateway, router() as client:
        await open_accounts(gateway)
        recoveries = gateway.count("recoveries")
        for broker in cluster.brokers.values():
            await cluster.until_in_sync()
            await trades(client)
            broker.freeze()
            held_up = trades(client)
            await until(gateway.gateway.readiness)
            assert not held_up.done()
            async with contextlib.AsyncExitStack() as stack:
                connecting = asyncio.create_task(stack.enter_async_context(router()))
                await cluster.until_led_without(broker)
                moved = time.monotonic()
                await held_up
                print(f"broker {broker.id}: traded {time.monotonic() - moved:.1f} s after the move")
                await trades(await connecting)
            await until(lambda: not gateway.gateway.readiness())
            await asyncio.to_thread(cluster.heal)
        for name in ACCOUNTS:
            assert (await gateway.ask(query(name)))["positions"] == {"SPY": filled[name]}
        assert gateway.count("recoveries") == recoveries


async def test_a_gateway_starts_and_makes_safe_topics_beside_a_broker_that_has_just_frozen(
    tmp_path, cluster, prefix, no_timeouts
):
    await cluster.until_in_sync()
    cluster.brokers[1].freeze()
    async with gateway_on(tmp_path, cluster.address, prefix) as gateway:
        await open_accounts(gateway)
        assert passed(await gateway.ask(order("o1", ACCOUNTS[0])))
    names = {prefix + name for name in NAMES}
    ours = [at for (topic, _), at in (await cluster.placements()).items() if topic in names]
    assert {len(at.replicas) for at in ours} == {3}


async def test_it_is_not_ready_while_a_broker_that_leads_only_some_partitions_is_lost(
    tmp_path, cluster, prefix
):
    """With one replica the gateway still hears its own pulse, and no other broker can take over."""
    await cluster.until_in_sync()
    firm = Firm(tmp_path, cluster.address, prefix, None, None)
    async with firm.gateway(PATIENT, "replication = 1") as gateway:
        await open_accounts(gateway)
        (pulse,) = (await cluster.leaders(f"{prefix}peers")).values()
        lost = next(x for x in (await cluster.leaders(f"{prefix}orders")).values() if x != pulse)
        cluster.brokers[lost].freeze()
        await until(gateway.gateway.readiness)

        def says_there_is_no_leader():
            reasons = gateway.gateway.readiness()
            assert reasons
            return f"Kafka has no leader for {prefix}orders" in str(reasons)

        await until(says_there_is_no_leader)
        await asyncio.to_thread(cluster.heal)
        await until(lambda: not gateway.gateway.readiness())
        for name in ACCOUNTS:
            assert passed(await gateway.ask(order("o1", name)))


async def test_a_producer_outlives_a_batch_that_the_broker_refuses(firm):
    await firm.create_topics()
    topic = firm.clients.topic("control")
    async with firm.clients.producer() as producer:
        await producer.send_and_wait(topic, b"before")
        batch = producer.create_batch()
        batch.append(timestamp=None, key=None, value=bytes(2 << 20))
        with pytest.raises(MessageSizeTooLargeError):
            await (await producer.send_batch(batch, topic, partition=0))
        await producer.send_and_wait(topic, b"after")
    assert [record.value for record in await firm.records("control")] == [b"before", b"after"]


async def test_a_write_that_is_refused_stops_only_its_own_partition(firm):
    async def limit_the_journal(size):
        config = {"max.message.bytes": str(size), "retention.ms": "-1"}
        async with firm.clients.admin() as admin:
            journal = firm.clients.topic("journal")
            await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, journal, config)])

    await firm.create_topics()
    await limit_the_journal(6000)
    async with firm.gateway(PATIENT) as gateway:
        await open_accounts(gateway)
        partitions = gateway.gateway.partitions
        refused, other = partitions[0], partitions[1]
        await firm.send(order("big", ACCOUNTS[0]), headers=[("noise", os.urandom(20_000))])
        await until(lambda: partitions.get(0) is not refused)
        assert passed(await firm.ask(order("o1", ACCOUNTS[1])))
        await limit_the_journal(1_000_000)
        await firm.answer("big")
        await gateway.send(price())  # after a recovery, opening waits for a new price
        assert passed(await firm.ask(order("o2", ACCOUNTS[0])))
        assert partitions[1] is other


async def test_a_topic_that_is_deleted_under_it_is_named_and_made_again(firm, monkeypatch):
    monkeypatch.setattr(session, "GIVE_UP_S", 2)
    async with firm.gateway(PATIENT) as gateway, firm.clients.admin() as admin:
        await open_accounts(gateway)
        await admin.delete_topics([firm.clients.topic("decisions")])
        await until(lambda: "no longer has" in str(gateway.gateway.readiness()))
        await firm.send(order("o1", ACCOUNTS[0]))
        await until(lambda: not gateway.gateway.readiness())
        assert (await firm.answer("o1"))["type"] == "decision"


async def test_the_partitions_outlive_a_failure_of_the_groups_consumer(firm, monkeypatch):
    monkeypatch.setattr(membership, "REJOIN_S", 600)

    async def fail_in_group(consumer, **options):
        if consumer.subscription() == {firm.prefix + "orders"}:
            raise KafkaError("the coordinator said no")
        return await getmany(consumer, **options)

    getmany = patches.Consumer.getmany
    async with firm.gateway() as gateway:
        await open_accounts(gateway)
        monkeypatch.setattr(patches.Consumer, "getmany", fail_in_group)
        await until(lambda: "the coordinator said no" in str(gateway.gateway.readiness()))
        for name in ACCOUNTS:
            assert passed(await gateway.ask(order("o1", name)))

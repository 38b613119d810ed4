"""Topics that are held up, lose records or keep another time, on Apache Kafka."""

import asyncio
import contextlib
import dataclasses
import time
from datetime import UTC, datetime
from functools import cache

import orjson
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic
from msgspec.structs import replace

from margingate.gateway.adapters.kafka import session
from margingate.gateway.adapters.kafka.inbox import KafkaInbox
from margingate.gateway.adapters.kafka.intake import Intake
from margingate.gateway.adapters.kafka.journal import KafkaJournal
from margingate.gateway.base.errors import Refused
from margingate.gateway.journal.records import Entry, pack, unpack
from tests.gateway.flow import (
    PATIENCE_S,
    Machine,
    account,
    codes,
    fill,
    order,
    passed,
    price,
    query,
    tangle,
    until,
)
from tests.gateway.kafka.firm import PARTITIONS, firm_on, named_for

FIRST, SECOND = named_for(0), named_for(1)
PATIENT = 'close_at = "never"\nmax_order_wait_s = 90'
HALT = {"type": "halt", "id": "halt", "all": True, "on": True}


def cash(id, amount, name=FIRST):
    return {"type": "cash", "id": id, "account": name, "amount": amount}


def figure(gateway, name):
    return gateway.gateway.context.meter.figures[name].value


async def make_anew(firm, topic, records=()):
    """With the first records of the old one, it is what an unclean election leaves."""
    name, count = firm.prefix + topic, 1 if topic == "control" else PARTITIONS
    config = {"message.timestamp.type": "CreateTime" if records else "LogAppendTime"}
    async with firm.clients.admin() as admin:
        await admin.delete_topics([name])

        async def created():
            made = await admin.create_topics([NewTopic(name, count, 1, topic_configs=config)])
            return not made.topic_errors[0][1]

        await until(created)
    async with firm.clients.producer() as producer:
        for x in records:
            await producer.send_and_wait(
                name, x.value, x.key, x.partition, x.timestamp, list(x.headers)
            )


def as_first_released(record):
    """Without the headers and the fields of a position that the first release did not write."""
    stored = unpack(record.value, "")
    if isinstance(stored, Entry):
        stored.position = replace(stored.position, stamps={}, price_stamps={}, outputs={})
    return dataclasses.replace(record, value=pack(stored), headers=())


async def send_afresh(firm, topic, key, *events):
    """By a producer that never knew the old topic."""
    async with firm.clients.producer() as producer:
        for event in events:
            await producer.send_and_wait(firm.prefix + topic, orjson.dumps(event), key.encode())


@contextlib.asynccontextmanager
async def stopping(firm, why, *settings, ready=False):
    with pytest.raises(Refused, match=why):
        async with firm.gateway(*settings, ready=ready) as gateway:
            yield gateway
            await asyncio.sleep(PATIENCE_S)


@contextlib.asynccontextmanager
async def transaction_open(firm, topic, key):
    async with AIOKafkaProducer(
        bootstrap_servers=firm.address, transactional_id=firm.prefix
    ) as one:
        await one.begin_transaction()
        await one.send_and_wait(firm.prefix + topic, b"never committed", key.encode())
        yield
        await one.abort_transaction()


async def assert_one_answer_each(firm):
    outputs = [*await firm.outputs(), *await firm.outputs("alerts")]
    distinct = {orjson.dumps(output) for output in outputs}
    assert len(distinct) == len({output["output_id"] for output in outputs})
    decisions = {(x["id"], x["verdict"]) for x in outputs if x["type"] == "decision"}
    assert len(decisions) == len(dict(decisions))


async def test_an_old_answer_to_a_fetch_lets_no_order_pass_a_transaction(firm, monkeypatch):
    """The gateway polls on while its fetches are late, as on a busy machine."""

    async def nothing_yet(self, timeout_ms):
        await asyncio.sleep(0.01)
        return {}

    def noted(clients, consumer, *rest):
        consumers.append(consumer)
        return Intake(clients, consumer, *rest)

    consumers = []
    monkeypatch.setattr(session, "Intake", noted)
    async with firm.gateway(PATIENT) as gateway:
        await gateway.send(account(FIRST), price())
        consumer = consumers[-1]
        with monkeypatch.context() as late:
            late.setattr(consumer, "getmany", nothing_yet.__get__(consumer))
            late.setattr(consumer, "highwater", cache(consumer.highwater))
            late.setattr(consumer, "last_stable_offset", cache(consumer.last_stable_offset))
            late.setattr(consumer, "last_poll_timestamp", lambda _: time.time())
            await asyncio.sleep(0.3)
            async with transaction_open(firm, "books", FIRST):
                await firm.send(cash("out", -100_000), order("o1", FIRST))
                await asyncio.sleep(0.1)
                late.undo()
                await until(lambda: "a transaction has been" in str(gateway.gateway.readiness()))
                assert await firm.outputs(id="o1") == []


@pytest.mark.parametrize(
    ("topic", "hidden", "code"),
    [("control", HALT, "halted"), ("books", cash("out", -100_000), "margin")],
)
async def test_no_order_passes_what_an_open_transaction_hides(firm, topic, hidden, code):
    async with firm.gateway(PATIENT) as gateway:
        await gateway.send(account(FIRST), price())
        async with transaction_open(firm, topic, FIRST):
            await firm.send(hidden, order("o1", FIRST))
            reason = f"a transaction has been open on {firm.prefix}{topic}[0]"
            await until(lambda: any(reason in text for text in gateway.gateway.readiness()))
            assert figure(gateway, "input_held_seconds") > 0
            assert await firm.outputs(id="o1") == []
        assert code in codes(await firm.answer("o1"))
        await until(lambda: not gateway.gateway.readiness())


async def test_a_halt_stops_orders_that_are_waiting_and_its_lifting_lets_none_of_them_pass(
    firm,
):
    async with firm.gateway(PATIENT, budgets={"max_queued": 2}) as gateway:
        await gateway.send(*tangle(FIRST))
        (partition,) = [x for x in gateway.gateway.partitions.values() if x.number == 0]
        with gateway.solver.held():
            await firm.send(query(FIRST), order("parked", FIRST), order("fetched", FIRST))
            await until(lambda: partition.scheduler.queue.size == 2)
            assert (await firm.ask(HALT))["type"] == "ack"
            await firm.send(HALT | {"id": "lift", "on": False})
            await until(lambda: partition.queued() == 2)
        assert [codes(await firm.answer(id)) for id in ("parked", "fetched")] == [["halted"]] * 2
        await firm.answer("lift")
        assert passed(await firm.ask(order("after", FIRST)))


async def test_a_journal_that_lost_its_end_is_refused_and_then_keeps_every_answer(
    firm, monkeypatch
):
    async with firm.gateway() as gateway:
        await gateway.send(account(FIRST), account(SECOND), price())
    kept = [as_first_released(record) for record in await firm.records("journal")]
    await make_anew(firm, "journal", kept)
    async with firm.gateway():
        await firm.send(price())
        assert passed(await firm.ask(order("o1", FIRST)))
        assert not passed(await firm.ask(order("too-large", FIRST, qty=3000)))
        await firm.ask(fill("f1", "o1", FIRST, qty=4))
        await firm.ask(cash("in", 1_000_000))
        await firm.ask(order("forwarded", SECOND), key=FIRST)
        await firm.ask(fill("miskeyed", "o9", SECOND), key=FIRST)
        before = [await firm.ask(query(name, f"before-{name}")) for name in (FIRST, SECOND)]
    await make_anew(firm, "journal", kept)

    async with stopping(firm, "lost its last entries.*accept_lost_journal"):
        pass
    with monkeypatch.context() as patch:  # this owner stops before it has read anything again
        patch.setattr(KafkaInbox, "next", lambda self: None)
        async with firm.gateway(PATIENT, "accept_lost_journal = true", ready=False):

            async def announced():
                return len(await firm.outputs("alerts", code="journal_gap")) == PARTITIONS

            await until(announced)
    async with firm.gateway():
        assert not passed(await firm.ask(order("too-large", FIRST, qty=3000)))
        after = [await firm.ask(query(name, f"after-{name}")) for name in (FIRST, SECOND)]
    varying = dict.fromkeys(("id", "ts", "output_id"))
    assert [x | varying for x in after] == [x | varying for x in before]
    assert len(await firm.outputs(id="o1")) == len(await firm.outputs(id="forwarded")) == 1
    assert len(await firm.outputs("alerts", code="journal_gap")) == PARTITIONS
    await assert_one_answer_each(firm)


async def test_lost_orders_regain_their_holds_in_turn_with_fills_and_withdrawals(firm):
    """The second order reuses the label of a set that has ended, and needs the rest of the cash."""
    async with firm.gateway() as gateway:
        await gateway.send(account(FIRST, cash=1000), price())
    kept = await firm.records("journal")
    async with firm.gateway():
        await firm.send(price())
        assert passed(await firm.ask(order("o1", FIRST, oco="entry")))
        await firm.ask(query(FIRST, "overdraws-the-budget"))
        await firm.ask(fill("f1", "o1", FIRST))
        assert passed(await firm.ask(order("o2", FIRST, oco="entry")))
    await make_anew(firm, "journal", kept)
    await firm.send({"type": "withdraw", "id": "w", "account": FIRST, "amount": 400})
    spendthrift = {"loop_share": 1e-15, "loop_burst_s": 1e-9}
    async with firm.gateway(PATIENT, "accept_lost_journal = true", budgets=spendthrift):
        working = [each["id"] for each in (await firm.ask(query(FIRST)))["working"]]
        assert (working, (await firm.answer("w"))["verdict"]) == (["o2"], "reject")


async def test_a_loss_seen_while_running_is_not_forgotten_when_the_outputs_are_lost_too(
    firm, monkeypatch
):
    async def in_turn(journal, frame):
        async with writing:
            return await append(journal, frame)

    writing, append = asyncio.Lock(), KafkaJournal.append
    monkeypatch.setattr(KafkaJournal, "append", in_turn)
    async with stopping(firm, "lost its last entries", ready=True) as gateway:
        await gateway.send(account(FIRST), price())
        kept = await firm.records("journal")
        assert passed(await firm.ask(order("o1", FIRST)))
        await make_anew(firm, "decisions")
        # The gateway must not write between the making of the topic and its filling.
        async with writing:
            await make_anew(firm, "journal", kept)
        await firm.send(order("o2", FIRST))
    async with stopping(firm, "lost its last entries"):
        pass
    assert await firm.outputs() == []


async def test_prices_are_read_from_a_topic_made_anew_while_running_and_while_down(firm):
    async def mark_is(last):
        return (await gateway.ask(query(FIRST)))["equity"] == 100_000 + 10 * (last - 100)

    async with firm.gateway() as gateway:
        await gateway.send(account(FIRST), *[price()] * 5, fill("f", "o", FIRST))
        await make_anew(firm, "prices")
        await send_afresh(firm, "prices", "SPY", price(101))
        await until(lambda: mark_is(101))
        assert figure(gateway, "prices_topic_restarts") == 1
    await make_anew(firm, "prices")
    await send_afresh(firm, "prices", "SPY", price(102), price(symbol="GLD"))
    async with firm.gateway() as gateway:
        assert await mark_is(102)


@pytest.mark.parametrize("survive", [0, 1])
async def test_books_made_anew_or_cut_back_is_noticed_although_it_has_grown_again(firm, survive):
    async with firm.gateway() as gateway:
        await gateway.send(account(FIRST, cash=0))
        await firm.ask(cash("first", 1))
        await firm.ask(cash("second", 10))
    await make_anew(firm, "books", (await firm.records("books"))[:survive])
    await send_afresh(firm, "books", FIRST, *(cash(f"new{n}", 100) for n in range(3)))
    async with stopping(firm, "made anew or cut back.*accept_gaps"):
        pass
    async with firm.gateway('close_at = "never"', "accept_gaps = true") as gateway:
        assert (await gateway.ask(query(FIRST)))["cash"] == 311
    assert len(await firm.outputs(id="first")) == 1
    assert len(await firm.outputs("alerts", code="input_gap")) == 1


async def test_control_made_anew_while_running_stops_the_gateway_and_loses_no_halt(firm):
    async with stopping(firm, "control.*made anew", ready=True) as gateway:
        await gateway.send(account(FIRST), price())
        await make_anew(firm, "control")
        await send_afresh(firm, "control", "", HALT, account("B"))
    async with firm.gateway('close_at = "never"', "accept_gaps = true"):
        assert (await firm.answer("halt"))["type"] == "ack"
        assert "halted" in codes(await firm.ask(order("o1", FIRST)))


@pytest.mark.parametrize("broker_ahead_s", [-600, 600])
async def test_an_orders_age_does_not_depend_on_the_brokers_clock(firm, broker_ahead_s):
    machine = Machine(datetime.now(UTC).isoformat())
    machine.wait(-broker_ahead_s)
    await firm.create_topics()
    await firm.send(account(FIRST), price(), order("o1", FIRST))
    # Uncorrected, the first case sheds an order that is new and the second passes one that is old.
    wait_s = 90 if broker_ahead_s < 0 else 0.01
    await asyncio.sleep(0.05)
    settings = f'close_at = "never"\nmax_order_wait_s = {wait_s}'
    async with firm.gateway(settings, ready=False, machine=machine) as one:
        assert codes(await firm.answer("o1")) == ([] if broker_ahead_s < 0 else ["stale_order"])
        assert figure(one, "broker_clock_skew_seconds") == pytest.approx(600, abs=1)


async def test_an_unclean_election_of_the_journal_stops_a_running_gateway(tmp_path, cluster):
    async with firm_on(tmp_path, cluster.address, "unclean.") as firm:
        unsafe = {"unclean.leader.election.enable": "true", "min.insync.replicas": "1"}
        replicas = {number: [1, 2] for number in range(PARTITIONS)}
        async with firm.clients.admin() as admin:
            await admin.create_topics([NewTopic("unclean.journal", -1, -1, replicas, unsafe)])
        settings = 'close_at = "never"', "replication = 3"
        async with stopping(firm, "lost its last entries", *settings, ready=True) as gateway:
            await gateway.send(account(FIRST), price())
            await asyncio.to_thread(cluster.brokers[2].shut_down)
            await until(lambda: not gateway.gateway.readiness())
            await firm.send(price())
            assert passed(await firm.ask(order("o1", FIRST)))
            await asyncio.to_thread(cluster.brokers[1].stop)
            await asyncio.to_thread(cluster.brokers[2].start)
            await cluster.until(
                lambda found: {place.leader for place in found.values()} == {2}, "unclean.journal"
            )
            await firm.send(order("o2", FIRST))
        async with firm.gateway(settings[0], "accept_lost_journal = true"):
            await firm.answer("o2")
            assert "o1" in [one["id"] for one in (await firm.ask(query(FIRST)))["working"]]
        await assert_one_answer_each(firm)

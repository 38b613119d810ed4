"""What a router, the back office and risk staff see on the topics."""

import asyncio
import os
from datetime import UTC, datetime, timedelta

import orjson
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewPartitions, NewTopic, RecordsToDelete
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from margingate.engine.base.calendar import CHICAGO
from margingate.gateway.adapters.kafka.journal import KafkaJournal
from margingate.gateway.adapters.kafka.layout import partition_counts
from margingate.gateway.adapters.kafka.prices import PRICES_PER_TURN
from margingate.gateway.adapters.kafka.publisher import partition_of
from margingate.gateway.base.errors import Refused
from margingate.gateway.partition import closing
from tests.gateway.flow import (
    PATIENCE_S,
    account,
    codes,
    fill,
    market_order,
    order,
    passed,
    position,
    price,
    query,
    until,
)
from tests.gateway.kafka.firm import PARTITIONS, named_for

FIRST, SECOND = named_for(0), named_for(1)


def test_keys_are_placed_as_the_java_client_places_them():
    # The hashes are those of Kafka's own UtilsTest.testMurmur2.
    for key, murmur2 in {b"21": -973932308, b"foobar": -790332482, b"abc": 479470107}.items():
        assert partition_of(key, 1000) == (murmur2 & 0x7FFFFFFF) % 1000


async def test_a_decision_has_the_requests_key_and_headers(firm):
    headers = [("trace", b"\x00\xff"), ("trace", None)]
    async with firm.gateway():
        await firm.send(account(group="G"), price())
        assert passed(await firm.ask(order("o1"), key="G", headers=headers))
    (record,) = [one for one in await firm.records("decisions") if b'"o1"' in one.value]
    assert (record.key, list(record.headers)) == (b"G", headers)


async def test_bad_input_is_dead_lettered_as_it_came_and_the_next_is_served(firm):
    noise = os.urandom(1_048_000)
    bad = [b"\xff{", b"", orjson.dumps(order("o1", qty="NaN")), b" " * 1_048_000, noise]
    async with firm.gateway():
        await firm.send(account(), price())
        await firm.send(*bad, topic="orders", key="A", headers=[("trace", b"7")])
        assert passed(await firm.ask(order("o2")))
        assert codes(await firm.answer("o1")) == ["bad_order"]

    *letters, cut = await firm.records("dead-letters")
    assert [(letter.key, letter.value) for letter in letters] == [(b"A", raw) for raw in bad[:-1]]
    assert noise.startswith(cut.value) and dict(cut.headers)["truncated"] == b"true"
    headers = dict(letters[1].headers)
    error = orjson.loads(headers["error"])
    assert (error["topic"], error["offset"]) == (f"{firm.prefix}orders", 1)
    assert headers["trace"] == b"7" and headers["error-text"].decode() == error["text"]


async def test_a_header_whose_name_is_not_text_holds_up_nothing(firm):
    class Unreadable(str):
        def encode(self, *_):
            return b"\xff"

    async with firm.gateway(), AIOKafkaProducer(bootstrap_servers=firm.address) as router:
        await firm.send(account(FIRST), price())
        batch = router.create_batch()
        batch._builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, -1, 10_000)
        for id, name in (("o1", "trace"), ("o2", Unreadable()), ("o3", "trace")):
            value = orjson.dumps(order(id, FIRST))
            batch.append(timestamp=None, key=b"k", value=value, headers=[(name, b"7")])
        await (await router.send_batch(batch, f"{firm.prefix}orders", partition=0))
        assert passed(await firm.answer("o3"))
    names = [record.headers[0][0] for record in await firm.records("decisions") if record.headers]
    assert names == ["trace", "\N{REPLACEMENT CHARACTER}", "trace"]


async def test_an_event_on_another_roles_topic_is_an_error_and_does_nothing(firm):
    deposit = {"type": "cash", "id": "gift", "account": "A", "amount": 10**9}
    async with firm.gateway():
        await firm.send(account(cash=5))
        for topic in ("orders", "control", "prices"):
            await firm.send(deposit, topic=topic)
        assert (await firm.ask(query()))["cash"] == 5
    letters = await firm.records("dead-letters")
    assert [dict(letter.headers)["error-code"] for letter in letters] == [b"wrong_topic"] * 3


async def test_a_wrong_key_reaches_its_account_and_is_alerted_once(firm):
    async with firm.gateway():
        await firm.send(account(FIRST), price())
        assert passed(await firm.ask(order("o1", FIRST), key=SECOND, headers=[("trace", b"7")]))
        await firm.ask(fill("f1", "o1", FIRST), key=SECOND)
        assert (await firm.ask(query(FIRST)))["positions"] == {"SPY": 10}
    (alert,) = await firm.outputs("alerts", code="wrong_key")
    assert (alert["account"], alert["cause"]) == (FIRST, "o1")
    (record,) = [one for one in await firm.records("decisions") if b'"decision"' in one.value]
    assert (record.key, record.headers) == (SECOND.encode(), (("trace", b"7"),))


async def test_a_forward_that_is_sent_again_is_taken_once(firm):
    async with firm.gateway():
        await firm.send(account(FIRST), price())
        await firm.ask(position(FIRST, 1, id="early"), key=SECOND)
        await firm.ask(position(FIRST, 2, id="late"))
    (forward,) = await firm.records("forwarded")
    await firm.send(forward.value, topic="forwarded", key=FIRST, headers=list(forward.headers))
    async with firm.gateway():
        assert (await firm.ask(query(FIRST)))["positions"] == {"SPY": 2}


@pytest.mark.parametrize("clock", ["wall", "event"])
async def test_accounts_positions_and_orders_sent_without_waiting_all_hold(firm, clock):
    names = [f"A{n}" for n in range(200)]
    async with firm.gateway('close_at = "never"\nmax_order_wait_s = 90', clock=clock):
        await firm.send({"type": "clock", "ts": "2026-03-10T15:00:00Z"}, price())
        await firm.send(*(account(name, cash=0) for name in names), wait=False)
        await firm.send(*(position(name) for name in names), wait=False)
        await firm.send(*(order(name, name, side="sell") for name in names), wait=False)

        async def decided():
            return len(found := await firm.outputs(type="decision")) == len(names) and found

        assert all(map(passed, await until(decided)))
        assert codes(await firm.ask(order("o1", "nobody"))) == ["unknown_account"]


async def test_a_backlog_is_decided_only_after_control_books_and_prices(firm):
    await firm.create_topics()
    await firm.send(order("o1"), order("o2", "B"), account(cash=0), account("B"))
    await firm.send({"type": "cash", "id": "c", "account": "A", "amount": 5000}, price())
    await firm.send({"type": "halt", "account": "B", "on": True})
    async with firm.gateway('close_at = "never"\nmax_order_wait_s = 90'):
        assert passed(await firm.answer("o1"))
        assert codes(await firm.answer("o2")) == ["halted"]


async def test_a_close_in_a_backlog_falls_between_what_came_before_and_after_it(firm):
    await firm.create_topics()
    await firm.send({"type": "clock", "ts": "2026-03-10T15:00:00Z"}, account(), order("before"))
    await firm.send(position(id="held"), {"type": "close", "ts": "2026-03-10T21:00:00Z"})
    await asyncio.sleep(0.002)  # Kafka's times are in milliseconds
    await firm.send(order("after"))
    async with firm.gateway(clock="event"):
        times = [(await firm.answer(id))["ts"][11:13] for id in ("before", "held", "after")]
    assert times == ["15", "15", "21"]


async def test_a_missed_close_is_made_up_after_what_was_appended_before_it(firm, monkeypatch):
    monkeypatch.setattr(closing, "is_business_day", lambda day, closures: True)
    async with firm.gateway(f'close_at = "{datetime.now(CHICAGO) - timedelta(hours=1):%H:%M}"'):
        await firm.ask(account(cash=-950))
    await firm.send(price(), position())
    close_at = datetime.now(CHICAGO) + timedelta(seconds=1)
    await until(lambda: datetime.now(CHICAGO) > close_at + timedelta(milliseconds=2))
    await firm.send({"type": "cash", "id": "late", "account": "A", "amount": 10**6})

    async with firm.gateway(f'close_at = "{close_at:%H:%M:%S}"'):
        await firm.answer("late")
    assert [call["account"] for call in await firm.outputs("alerts", code="margin_call")] == ["A"]


async def test_an_order_that_waited_too_long_is_shed_and_a_fill_is_not(firm):
    await firm.create_topics()
    await firm.send(account(), price(), order("o1"), fill("f1", "o0"))
    async with firm.gateway('close_at = "never"\nmax_order_wait_s = 0.001'):
        assert codes(await firm.answer("o1")) == ["stale_order"]
        assert (await firm.ask(query()))["positions"] == {"SPY": 10}


async def test_a_price_is_as_old_as_its_own_time_and_none_may_be_from_the_future(firm):
    def at(seconds):
        return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()

    async with firm.gateway():
        await firm.send(account(), price(ts=at(-600)), price(ts=at(600)))
        await firm.ask(price(symbol="GLD", id="p"))
        assert codes(await firm.ask(market_order("o1"))) == ["stale_price"]
    assert len(await firm.records("dead-letters")) == 1


async def test_a_restart_repeats_no_output_and_waits_for_a_fresh_price(firm):
    async with firm.gateway():
        await firm.send(account(), price())
        await firm.ask(order("o1"))
    async with firm.gateway():
        assert codes(await firm.ask(market_order("o2"))) == ["stale_price"]
    await firm.send(price())
    async with firm.gateway():
        assert passed(await firm.ask(market_order("o3")))
    assert sorted(output["id"] for output in await firm.outputs()) == ["o1", "o2", "o3", "open-A"]


async def test_moving_an_account_to_another_partition_is_refused_with_the_steps(firm):
    async with firm.gateway() as gateway:
        await gateway.send(account(FIRST))
        error = await gateway.ask({"type": "account", "account": FIRST, "group": SECOND})
        assert error["type"] == "error" and "partition" in error["text"]
        assert [engine.group_of(FIRST) for engine in gateway.gateway.engines()] == [FIRST] * 2


async def test_topics_that_exist_set_the_number_of_partitions(firm):
    async with firm.clients.admin() as admin:
        await admin.create_topics([NewTopic(f"{firm.prefix}orders", 3, 1)])
        await until(lambda: partition_counts(admin, firm.clients))
    async with firm.gateway() as gateway:
        assert len(gateway.gateway.engines()) == 3


@pytest.mark.parametrize("topic", ["orders", "books"])
async def test_more_partitions_stop_the_gateway_with_the_steps_to_take(firm, topic):
    with pytest.raises(Refused, match=rf"{topic} (now )?has 3.*new service\.kafka\.prefix"):
        async with firm.gateway(), firm.clients.admin() as admin:
            await admin.create_partitions({firm.prefix + topic: NewPartitions(3)})
            await asyncio.sleep(90)
    with pytest.raises(Refused, match=f"journal has 2.*{topic} has 3"):
        async with firm.gateway():
            pass


async def test_a_partition_added_to_the_prices_is_read(firm):
    async with firm.gateway() as gateway, firm.clients.admin() as admin:
        await firm.ask(account())
        await admin.create_partitions({f"{firm.prefix}prices": NewPartitions(3)})
        await until(lambda: gateway.count("recoveries") == 2 * PARTITIONS)
        async with firm.clients.producer() as feed:
            await feed.send_and_wait(f"{firm.prefix}prices", orjson.dumps(price()), partition=2)
        assert passed(await firm.ask(order("o1")))


async def test_compressed_and_committed_events_count_and_aborted_ones_do_not(firm):
    codecs = ("gzip", "snappy", "lz4", "zstd")
    topic = f"{firm.prefix}orders"
    async with firm.gateway():
        await firm.send(account(), price())
        for codec in codecs:
            async with AIOKafkaProducer(
                bootstrap_servers=firm.address, compression_type=codec
            ) as router:
                padded = fill(codec, "o0", qty=1) | {"meta": {"note": "x" * 1000}}
                await router.send_and_wait(topic, orjson.dumps(padded), b"A")
        async with AIOKafkaProducer(
            bootstrap_servers=firm.address, transactional_id=firm.prefix
        ) as router:
            for qty, end in ((10, router.commit_transaction), (100, router.abort_transaction)):
                await router.begin_transaction()
                await router.send_and_wait(topic, orjson.dumps(fill(f"{qty}", "o0", qty=qty)), b"A")
                await end()
        assert (await firm.ask(query()))["positions"] == {"SPY": len(codecs) + 10}


async def test_a_flood_of_bad_prices_waits_in_kafka_while_the_journal_is_stuck(firm, monkeypatch):
    append, released = KafkaJournal.append, asyncio.Event()

    async def stuck(self, frame):
        await released.wait()
        return await append(self, frame)

    flood = 4 * PRICES_PER_TURN
    async with firm.gateway(budgets={"max_steps_with_prices": 10}) as gateway:
        monkeypatch.setattr(KafkaJournal, "append", stuck)
        await firm.send(*[b"{"] * flood, topic="prices", key="SPY", wait=False)
        await firm.send(b"{", topic="prices", key="SPY")
        await until(lambda: gateway.count("dead_letters") >= 10)
        await asyncio.sleep(0.3)
        taken = gateway.count("dead_letters")
        released.set()
        await until(lambda: gateway.count("dead_letters") > flood)
    assert taken <= 2 * (PRICES_PER_TURN + 10)


async def test_events_deleted_before_they_were_read_stop_it_until_that_is_accepted(firm):
    async with firm.gateway():
        await firm.ask(account(FIRST))
    await firm.send(fill("lost", "o1", FIRST))
    async with firm.clients.admin() as admin:
        await admin.delete_records({firm.clients.place("orders"): RecordsToDelete(1)})

    was_ready = False
    with pytest.raises(Refused, match="deleted before they were read"):
        async with firm.gateway(ready=False) as refusing, asyncio.timeout(PATIENCE_S):
            # It must not say that it is ready even for one turn of the loop, on its way down.
            while True:
                was_ready = was_ready or not refusing.gateway.readiness()
                await asyncio.sleep(0)
    assert not was_ready
    async with firm.gateway('close_at = "never"', "accept_gaps = true"):
        assert (await firm.ask(query(FIRST)))["positions"] == {}


async def test_recovery_needs_neither_the_journal_nor_control_from_their_start(firm):
    settings = 'close_at = "never"\nsnapshot_bytes = 1024\naudit_days = 0'
    async with firm.gateway(settings) as gateway:
        await gateway.send(account(FIRST), price())

        async def trimmed():
            await gateway.send(position(FIRST, 7))
            return (await firm.records("journal"))[0].offset > 0

        await until(trimmed)
    async with firm.clients.admin() as admin:
        await admin.delete_records({firm.clients.place("control"): RecordsToDelete(1)})
    async with firm.gateway(settings):
        statement = await firm.ask(query(FIRST))
    assert (statement["cash"], statement["positions"]) == (100_000, {"SPY": 7})


async def test_prices_and_orders_sent_over_http_age_from_then_however_late_kafka_takes_them(firm):
    brief = "[house]\nsession_prices_after_hours = false\n[product.SPY]\nmax_price_age_s = 30\n"
    async with firm.gateway('close_at = "never"', brief) as gateway:
        await gateway.send(account())
        long_ago_us = gateway.gateway.earliest_arrival_us() - 40_000_000
        await gateway.gateway.submit([orjson.dumps(price())], "feed", long_ago_us)
        assert codes(await gateway.ask(order("o1"))) == ["stale_price"]
        await gateway.send(price())
        assert passed(await gateway.ask(order("o2")))
        [[late]] = await gateway.gateway.submit([orjson.dumps(order("o3"))], "router", long_ago_us)
        assert codes(orjson.loads(late)) == ["stale_order"]

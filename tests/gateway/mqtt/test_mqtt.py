import asyncio
import subprocess
from datetime import UTC, datetime, timedelta

import aiomqtt
import orjson
import pytest
import trustme
from paho.mqtt import publish

from margingate.loadtest.brokers import Mosquitto
from tests.gateway.flow import (
    NO_CLOSE,
    Machine,
    account,
    codes,
    local,
    order,
    passed,
    position,
    query,
    until,
)


def fed(folder, broker, prefix="", service="", mqtt="", **options):
    config = f'{NO_CLOSE}{service}[service.mqtt]\nprefix = "{prefix}"\n{mqtt}'
    return local(folder, config, mqtt=("127.0.0.1", broker.port), **options)


def feed(gateway):
    return next(one for one in gateway.gateway.status()["feeds"] if one["name"] == "mqtt")


def stamped(last, seconds):
    return orjson.dumps({"last": last, "ts": datetime.now(UTC) + timedelta(seconds=seconds)})


async def test_prices_come_in_each_form_and_bad_ones_change_nothing(tmp_path, mosquitto, prefix):
    async with (
        fed(tmp_path, mosquitto, prefix) as gateway,
        aiomqtt.Client("127.0.0.1", mosquitto.port) as client,
    ):
        await gateway.send(account(cash=0), *(position(symbol=s, qty=1) for s in ("SPY", "GLD")))
        for symbol, payload in [
            ("SPY", b"1"),
            ("SPY", b"7" + b" " * 1_000_000),
            ("gld", b'{"last": 20}'),
            ("SPY", b"NaN"),
            ("SPY", b"\xff{"),
            ("SPY", stamped(7, 3600)),
        ]:
            await client.publish(f"{prefix}prices/{symbol}", payload)
        await until(lambda: feed(gateway)["prices"] + feed(gateway)["refused"] == 6)
        assert (await gateway.ask(query()))["net_value"] == 21


async def test_a_retained_price_counts_only_with_a_time_and_is_that_old(
    tmp_path, mosquitto, prefix
):
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        retained = {"SPY": b"100", "GLD": stamped(100, -600), "AAPL": stamped(100, 0)}
        for symbol, payload in retained.items():
            await client.publish(f"{prefix}prices/{symbol}", payload, qos=1, retain=True)
    at_any_hour = "[house]\nsession_prices_after_hours = false\n"
    async with fed(tmp_path, mosquitto, prefix, mqtt=at_any_hour) as gateway:
        await gateway.send(account())
        await until(lambda: feed(gateway)["prices"] == 2)
        reasons = [codes(await gateway.ask(order(symbol, symbol=symbol))) for symbol in retained]
    assert reasons == [["no_price"], ["stale_price"], []]


async def test_a_silence_raises_stale_feed_once_and_it_goes_out_on_mqtt(
    tmp_path, mosquitto, prefix
):
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as client:
        await client.subscribe(f"{prefix}alerts/#")
        async with fed(tmp_path, mosquitto, prefix, "stale_feed_s = 0.3\n") as gateway:
            for silences in (1, 2):
                message = await asyncio.wait_for(anext(client.messages), 90)
                assert message.topic.value == f"{prefix}alerts/stale_feed"
                assert len(await gateway.alerts("stale_feed")) == silences
                await client.publish(f"{prefix}prices/SPY", b"100")


async def test_a_burst_is_read_many_prices_to_a_turn_of_the_loop(tmp_path, mosquitto, prefix):
    async with fed(tmp_path, mosquitto, prefix) as gateway:
        burst = [(f"{prefix}prices/SPY", b"100", 0, False)] * 2000
        publish.multiple(burst, "127.0.0.1", mosquitto.port)  # blocks the loop, as orders would
        counts = {0}
        async with asyncio.timeout(90):
            while max(counts) < len(burst):
                counts.add(feed(gateway)["prices"])
                await asyncio.sleep(0)
        assert len(counts) < len(burst) / 2


async def test_on_the_event_clock_an_order_waits_for_the_prices_sent_before_it(
    tmp_path, mosquitto, prefix
):
    async with fed(tmp_path, mosquitto, prefix, clock="event") as gateway:
        await gateway.send({"type": "clock", "ts": "2026-03-10T15:00:00Z"}, account())
        step = [(f"{prefix}prices/GLD", b"100", 0, False)] * 3000
        publish.multiple(
            [*step, (f"{prefix}prices/SPY", b"100", 1, False)], "127.0.0.1", mosquitto.port
        )
        assert passed(await gateway.ask(order("o1")))


async def test_it_is_unready_without_its_broker_and_reconnects(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        async with fed(tmp_path, broker) as gateway:
            broker.stop()
            assert "MQTT" in (await until(gateway.gateway.readiness))[0]
            broker.start()
            await until(lambda: not gateway.gateway.readiness())
            async with aiomqtt.Client("127.0.0.1", broker.port) as client:
                await client.publish("prices/SPY", b"100", qos=1)
            await until(lambda: feed(gateway)["prices"])
            await gateway.send(account())
            assert passed(await gateway.ask(order("o1")))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """Mosquitto with TLS, client certificates and a password."""
    folder = tmp_path_factory.mktemp("guarded")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for name in ("127.0.0.1", "gate"):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(folder / name)
    passwords = folder / "passwords"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "gate", "right-horse"], check=True)
    options = (
        f"cafile {folder}/ca.pem\ncertfile {folder}/127.0.0.1\nkeyfile {folder}/127.0.0.1\n"
        f"require_certificate true\nallow_anonymous false\npassword_file {passwords}"
    )
    with Mosquitto(folder, options) as broker:
        yield broker


def credentials(broker, password="right-horse", ca="ca.pem", certificate="gate"):
    lines = []
    if password:
        (broker.folder / "secret").write_text(password)
        lines += ['username = "gate"', f'password = {{ file = "{broker.folder}/secret" }}']
    if ca:
        lines += ["[service.mqtt.tls]", f'ca_file = "{broker.folder / ca}"']
    if ca and certificate:
        lines += [f'certificate = "{broker.folder / certificate}"']
    return "\n".join(lines)


async def test_the_right_credentials_are_let_in(tmp_path, guarded):
    async with fed(tmp_path, guarded, mqtt=credentials(guarded)) as gateway:
        assert feed(gateway)["connected"]


@pytest.mark.parametrize(
    "wrong",
    [
        {"password": "wrong-horse"},
        {"password": ""},
        {"certificate": ""},
        {"ca": "other-ca.pem"},
        {"ca": ""},
    ],
    ids=str,
)
async def test_a_wrong_or_missing_credential_is_refused(tmp_path, guarded, wrong, capfd):
    async with fed(tmp_path, guarded, mqtt=credentials(guarded, **wrong), ready=False) as gateway:
        await until(lambda: gateway.gateway.readiness() != ["MQTT: not yet connected"])
        (reason,) = gateway.gateway.readiness()
        assert reason.startswith("MQTT: Mqtt") and not feed(gateway)["connected"]
    assert "horse" not in "".join(capfd.readouterr())


BRIEF = "[house]\nsession_prices_after_hours = false\n[product.SPY]\nmax_price_age_s = 30\n"


async def test_a_price_that_waited_for_a_frozen_gateway_is_not_fresh(tmp_path, mosquitto, prefix):
    machine = Machine("2026-03-10T15:00:00")
    async with fed(tmp_path, mosquitto, prefix, mqtt=BRIEF, machine=machine) as gateway:
        await gateway.send(account())
        # Nothing is awaited between these two, so the gateway is as good as frozen.
        publish.single(f"{prefix}prices/SPY", b"100", 1, False, "127.0.0.1", mosquitto.port)
        machine.wait(40)
        await until(lambda: feed(gateway)["prices"])
        assert codes(await gateway.ask(order("o1"))) == ["stale_price"]

        async def passes_on_a_new_price():
            publish.single(f"{prefix}prices/SPY", b"100", 1, False, "127.0.0.1", mosquitto.port)
            return passed(await gateway.ask(order(f"again-{feed(gateway)['prices']}")))

        await until(passes_on_a_new_price)

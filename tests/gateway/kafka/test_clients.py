"""TLS, SASL and ACLs, against a broker that demands them."""

import argparse
import asyncio
import base64
import json
import os
import ssl
import subprocess
import sys
import time
from pathlib import Path

import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestServer
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import TopicAuthorizationFailedError
from aiokafka.protocol.admin import CreateAclsRequest
from cryptography.hazmat.primitives import serialization

from margingate.gateway.adapters.kafka import oauth
from margingate.gateway.adapters.kafka.clients import Clients, bounds
from margingate.gateway.adapters.kafka.layout import NAMES, lay_out
from margingate.gateway.client import ClientCredentials, GatewayError, OAuth, RiskClient
from margingate.gateway.settings.kafka import KafkaSettings, SaslSettings
from margingate.gateway.settings.secrets import Secret
from margingate.loadtest.brokers import Kafka
from tests.gateway.flow import NO_CLOSE, account, local, order, passed, position, price, until

PLAIN = "org.apache.kafka.common.security.plain.PlainLoginModule"
SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule"
OAUTH = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
ACLS = Path(__file__).parents[3] / "deploy" / "kafka-acls.sh"
WRITES = {"router": "orders", "back-office": "books", "risk-staff": "control", "feed": "prices"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """SASL over TLS on one listener, and client certificates on another."""
    folder = tmp_path_factory.mktemp("guarded")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    for issuer, name in ((authority, "127.0.0.1"), (authority, "gate"), (trustme.CA(), "forged")):
        leaf = issuer.issue_cert(name, common_name=name)
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (folder / name).write_bytes(key + leaf.cert_chain_pems[0].bytes())
    users = " ".join(f'user_{name}="right-horse"' for name in ("gate", *WRITES))
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:gate",
        "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]*).*$/$1/",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": f"{folder}/127.0.0.1",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": f"{folder}/ca.pem",
        "listener.name.mutual.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
        # Kafka's own validator of unsigned tokens. It ends a connection when its token expires.
        "listener.name.login.oauthbearer.sasl.jaas.config": (
            f'{OAUTH} required unsecuredLoginStringClaim_sub="broker" '
            'unsecuredValidatorRequiredScope="kafka";'
        ),
        "listener.name.login.oauthbearer.connections.max.reauth.ms": "3600000",
        "listener.name.login.plain.sasl.jaas.config": f"{PLAIN} required {users};",
        "listener.name.login.scram-sha-512.sasl.jaas.config": f"{SCRAM} required;",
    }
    listeners = {"LOGIN": "SASL_SSL", "MUTUAL": "SSL"}
    scram = {"gateway": "right-horse"}
    with Kafka(folder, listeners=listeners, properties=properties, scram=scram) as broker:
        yield broker


def config(broker, prefix, password="", ca="ca.pem", certificate="", scram=False, more=""):
    lines = [NO_CLOSE, more, "[service.kafka]", f'prefix = "{prefix}"', "partitions = 1"]
    if ca:
        lines += ["[service.kafka.tls]", f'ca_file = "{broker.folder / ca}"']
    if certificate:
        lines += [f'certificate = "{broker.folder / certificate}"']
    if password:
        (broker.folder / "secret").write_text(password)
        lines += ["[service.kafka.sasl]"]
        lines += ['username = "gateway"'] if scram else ['mechanism = "PLAIN"', 'username = "gate"']
        lines += [f'password = {{ file = "{broker.folder}/secret" }}']
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("listener", "given"),
    [("LOGIN", {"password": "right-horse"}), ("MUTUAL", {"certificate": "gate"})],
    ids=str,
)
async def test_the_right_credentials_are_let_in(tmp_path, guarded, prefix, listener, given):
    address = f"127.0.0.1:{guarded.ports[listener]}"
    async with local(tmp_path, config(guarded, prefix, **given), kafka=address) as gateway:
        assert (await gateway.ask(account()))["type"] == "ack"


@pytest.mark.parametrize(
    ("listener", "given"),
    [
        ("LOGIN", {"password": "wrong-horse"}),
        ("LOGIN", {"password": "wrong-horse", "scram": True}),
        ("LOGIN", {"password": "right-horse", "scram": True}),  # a user with no rights
        ("LOGIN", {}),
        ("LOGIN", {"password": "right-horse", "ca": "other-ca.pem"}),
        ("LOGIN", {"password": "right-horse", "ca": ""}),
        ("MUTUAL", {}),
        ("MUTUAL", {"certificate": "forged"}),
    ],
    ids=str,
)
async def test_a_wrong_or_missing_credential_is_refused(tmp_path, guarded, prefix, listener, given):
    address = f"127.0.0.1:{guarded.ports[listener]}"
    settings = config(guarded, prefix, **given)
    async with local(tmp_path, settings, ready=False, kafka=address) as gateway:
        await until(lambda: gateway.gateway.readiness() != ["Kafka: not yet connected"])
        (reason,) = gateway.gateway.readiness()
        assert reason.startswith("Kafka: ") and "Error" in reason
        assert gateway.gateway.engines() == []


async def test_a_password_reaches_no_log_even_at_debug_level(serve, guarded, prefix):
    settings = config(guarded, prefix, "wrong-horse")
    settings = settings.replace("[service]", '[service]\nlog_level = "debug"')
    gateway = serve("--kafka", f"127.0.0.1:{guarded.ports['LOGIN']}", config=settings, wait=False)
    await until(lambda: "no connection to Kafka" in gateway.output())
    assert "Authentication failed" in gateway.output() and "horse" not in gateway.output()


async def grant_the_scripts_rights(broker, prefix, without=""):
    """The script's calls of Kafka's tool are printed, and then made through the protocol."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--add", action="store_true")
    for name in ("--allow-principal", "--resource-pattern-type"):
        parser.add_argument(name)
    for name in ("--operation", "--topic", "--group"):
        parser.add_argument(name, action="append", default=[])
    environment = os.environ | {"PREFIX": prefix, "KAFKA_ACLS": "echo"}
    calls = subprocess.check_output(["sh", ACLS], env=environment, text=True).splitlines()
    operations = {"Read": 3, "Write": 4, "Create": 5, "Delete": 6, "DescribeConfigs": 10}
    admin = AIOKafkaAdminClient(bootstrap_servers=broker.address)
    await admin.start()
    try:
        for call in (parser.parse_args(line.split()) for line in calls):
            pattern = 4 if call.resource_pattern_type == "prefixed" else 3
            for kind, name in [*((2, t) for t in call.topic), *((3, g) for g in call.group)]:
                for right in set(call.operation) - {without}:
                    rule = (kind, name, pattern, call.allow_principal, "*", operations[right], 3)
                    answer = await admin._send_request(CreateAclsRequest(*rule))
                    assert answer.creation_responses[0][0] == 0
    finally:
        await admin.close()


async def test_the_scripts_rights_suffice_and_keep_each_role_to_its_topic(
    tmp_path, guarded, prefix
):
    await grant_the_scripts_rights(guarded, prefix)
    address = f"127.0.0.1:{guarded.ports['LOGIN']}"
    trims = "snapshot_bytes = 1024\naudit_days = 0"
    settings = config(guarded, prefix, "right-horse", scram=True, more=trims)
    async with local(tmp_path, settings, kafka=address) as gateway:
        await gateway.send(account(), price())
        assert passed(await gateway.ask(order("o1")))
        assert unchecked(gateway) == 0
        clients = Clients(guarded.address, KafkaSettings(prefix))
        async with clients.consumer() as reader:

            async def trimmed():
                await gateway.send(position())
                return (await bounds(reader, [clients.place("journal")]))[0][0] > 0

            await until(trimmed)

    for user, own in WRITES.items():
        async with AIOKafkaProducer(
            bootstrap_servers=address,
            security_protocol="SASL_SSL",
            ssl_context=ssl.create_default_context(cafile=guarded.folder / "ca.pem"),
            sasl_plain_username=user,
            sasl_plain_password="right-horse",
            enable_idempotence=True,
        ) as producer:
            await producer.send_and_wait(prefix + own, b"{}")
            for other in sorted(set(NAMES) - {own}):
                with pytest.raises(TopicAuthorizationFailedError):
                    await producer.send_and_wait(prefix + other, b"{}")


def unchecked(gateway):
    return gateway.gateway.context.meter.figures["kafka_topics_unchecked"].value


async def test_it_starts_with_a_warning_where_topics_settings_may_not_be_read(
    tmp_path, guarded, prefix
):
    await grant_the_scripts_rights(guarded, prefix, without="DescribeConfigs")
    address = f"127.0.0.1:{guarded.ports['LOGIN']}"
    settings = config(guarded, prefix, "right-horse", scram=True)
    async with local(tmp_path, settings, kafka=address) as gateway:
        assert (await gateway.ask(account()))["type"] == "ack"
        assert unchecked(gateway) == len(NAMES)


async def test_it_serves_on_the_first_releases_topics_where_it_may_create_none(
    tmp_path, guarded, prefix
):
    operator = Clients(guarded.address, KafkaSettings(prefix, 1))
    await lay_out(operator, 1)
    async with operator.admin() as admin:
        await admin.delete_topics([prefix + "rejections"])
    await grant_the_scripts_rights(guarded, prefix, without="Create")
    address = f"127.0.0.1:{guarded.ports['LOGIN']}"
    settings = config(guarded, prefix, "right-horse", scram=True)
    async with local(tmp_path, settings, kafka=address) as gateway:
        await gateway.send(account(), price())
        assert not passed(await gateway.ask(order("too-large", qty=10_000)))
        assert passed(await gateway.ask(order("o1")))
        figures = gateway.gateway.context.meter.figures
        assert (unchecked(gateway), figures["broker_clocks_unmeasured"].value) == (0, 1)
        status, listing = await gateway.http("/desk/rejections")
        assert (status, json.loads(listing)["whole"]) == (200, False)


def token(life_s=600, scope="kafka"):
    parts = [{"alg": "none"}, {"sub": "gate", "scope": scope, "exp": time.time() + life_s}]
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).decode() for part in parts)
    return "".join(f"{part.rstrip('=')}." for part in encoded)


class Issuer:
    """A token endpoint for the client `risk gateway`, whose secret is `right:horse`."""

    def __init__(self):
        self.life_s, self.issued, self.answer = 600, 0, None

    async def issue(self, request):
        form = await request.post()
        login = base64.b64decode(request.headers["Authorization"].removeprefix("Basic "))
        if (login, form["grant_type"]) != (b"risk+gateway:right%3Ahorse", "client_credentials"):
            return web.json_response({"error": "invalid_client"}, status=401)
        self.issued += 1
        grant = {"access_token": token(self.life_s, form["scope"]), "expires_in": self.life_s}
        return self.answer() if self.answer else web.json_response(grant)

    def source(self, secret="right:horse", scope="kafka"):
        return ClientCredentials(self.url, "risk gateway", secret, scope)


@pytest.fixture
async def issuer():
    issuer, app = Issuer(), web.Application()
    app.router.add_post("/token", issuer.issue)
    async with TestServer(app) as server:
        issuer.url = str(server.make_url("/token"))
        yield issuer


def router(broker, prefix, source):
    tls = ssl.create_default_context(cafile=broker.folder / "ca.pem")
    address = f"127.0.0.1:{broker.ports['LOGIN']}"
    return RiskClient(address, prefix=prefix, timeout_s=30, tls=tls, sasl=OAuth(source))


async def test_the_gateway_a_router_and_audit_log_in_with_tokens_that_expire(
    tmp_path, guarded, prefix, issuer
):
    issuer.life_s = 4
    (tmp_path / "secret").write_text("right:horse")
    settings = (
        config(guarded, prefix, more="max_order_wait_s = 60")
        + f"""
        [service.kafka.sasl]
        mechanism = "OAUTHBEARER"
        token_url = "{issuer.url}"
        client_id = "risk gateway"
        client_secret = {{ file = "{tmp_path}/secret" }}
        scope = "kafka"
        extensions = {{ logicalCluster = "lkc-1" }}"""
    )
    address = f"127.0.0.1:{guarded.ports['LOGIN']}"
    async with (
        local(tmp_path, settings, kafka=address) as gateway,
        router(guarded, prefix, issuer.source()) as client,
    ):
        await gateway.send(account(), price())
        assert await client.check(order("o1"))
        issued, issuer.life_s = issuer.issued, 600
        await asyncio.sleep(4)  # every token so far has now expired
        assert await client.check(order("o2"))
        assert issuer.issued == issued + 2  # one each, for all their connections
    options = ["--order", "o2", "--kafka", address, "--config", tmp_path / "local.toml"]
    command = [Path(sys.executable).with_name("margingate"), "audit", *options]
    assert b"o2" in await asyncio.to_thread(subprocess.check_output, command)


async def test_a_token_file_is_read_anew_until_the_broker_takes_it(tmp_path, guarded, prefix):
    (tmp_path / "token").write_text(token(life_s=-60))
    settings = (
        config(guarded, prefix)
        + f"""
        [service.kafka.sasl]
        mechanism = "OAUTHBEARER"
        token = {{ file = "{tmp_path}/token" }}"""
    )
    address = f"127.0.0.1:{guarded.ports['LOGIN']}"
    async with local(tmp_path, settings, ready=False, kafka=address) as gateway:
        await until(lambda: "refused the token" in str(gateway.gateway.readiness()))
        (tmp_path / "token").write_text(token())
        await until(lambda: not gateway.gateway.readiness())


@pytest.mark.parametrize(
    ("given", "answer", "cause"),
    [
        ({"secret": "wrong-horse"}, None, "answered 401"),
        ({"scope": "mail"}, None, "refused the token.*insufficient_scope"),
        ({}, lambda: web.json_response({}), "missing required field `access_token`"),
        ({}, lambda: web.Response(text="<html>"), "JSON is malformed"),
        ({}, lambda: web.Response(status=307, headers={"Location": "/token"}), "answered 307"),
    ],
)
async def test_a_router_is_told_why_its_token_failed(guarded, prefix, issuer, given, answer, cause):
    issuer.answer = answer
    with pytest.raises(GatewayError, match=cause) as raised:
        await router(guarded, prefix, issuer.source(**given)).__aenter__()
    assert "horse" not in str(raised.value)


async def test_a_token_is_used_to_its_end_while_its_endpoint_fails(issuer, monkeypatch):
    monkeypatch.setattr(oauth, "RENEW_AT", 0)
    monkeypatch.setattr(oauth, "FETCH_GAP_S", 0)
    source = issuer.source()
    first = await source()
    issuer.answer = lambda: web.Response(status=503)

    async def has_failed_twice():
        assert await source() == first
        return issuer.issued > 2

    await until(has_failed_twice)


@pytest.mark.parametrize(
    "url", ["http://login.invalid/token", "login.invalid", "https://a:b@c.invalid"]
)
def test_a_token_url_that_would_expose_the_secret_is_refused(url):
    with pytest.raises(ValueError, match="must begin with https"):
        ClientCredentials(url, "gateway", "secret")


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"username": "u"}, "SCRAM-SHA-512 needs password"),
        ({"username": "u", "password": Secret("P"), "scope": "s"}, "takes no scope"),
        ({"mechanism": "OAUTHBEARER", "client_id": "c"}, "needs token_url, client_secret"),
        ({"mechanism": "OAUTHBEARER", "token": Secret("T"), "username": "u"}, "takes no username"),
    ],
)
def test_sasl_settings_that_do_not_go_together_are_named(given, fault):
    with pytest.raises(ValueError, match=fault):
        SaslSettings(**given)

import asyncio
import gzip
import itertools
import shutil
import sqlite3
import subprocess
import sys
import uuid
from contextlib import closing

import orjson
import pytest
from click.testing import CliRunner

from margingate.gateway.cli import main
from margingate.gateway.journal.records import SnapshotPart, pack, unpack
from tests.gateway.flow import NO_CLOSE, account, fill, local, order, price, until

LIMITS = "[limits]\nmax_order_qty = 500\n"


async def trade(gateway):
    await gateway.send(account(), account("B"), actor="ann")
    await gateway.send(price(101.25), order("small"), order("large", qty=501), actor="router")
    await gateway.send(order("other", "B"), fill("f1", "small"), actor="router")
    await gateway.send({"type": "halt", "all": True, "on": True}, actor="bob")


async def run(*arguments):
    """In a process of its own, so that the gateway's log can't mix with its output."""
    command = [sys.executable, "-m", "margingate.gateway", "audit", *map(str, arguments)]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)


@pytest.fixture(params=["embedded", "kafka"])
def where(request, tmp_path, prefix):
    """The settings, the gateway's options and the audit's."""
    if request.param == "embedded":
        return LIMITS + NO_CLOSE, {}, ["--data", tmp_path / "data"]
    address = request.getfixturevalue("kafka").address
    config = f'{LIMITS}[service.kafka]\nprefix = "{prefix}"\n{NO_CLOSE}'
    return config, {"kafka": address}, ["--kafka", address, "--config", tmp_path / "local.toml"]


async def test_an_orders_trail_outlives_snapshots_with_its_prices_rules_and_people(tmp_path, where):
    config, options, source = where
    async with local(tmp_path, config + "snapshot_bytes = 1024\n", **options) as gateway:
        await trade(gateway)
        await until(lambda: gateway.count("snapshots"))
        result = await run("--order", "small", "--json", *source)

    head, *lines = map(orjson.loads, result.stdout.splitlines())
    assert [(line["event"]["type"], line["by"].split(",")[0]) for line in lines] == [
        ("account", "ann"),
        ("order", "router"),
        ("fill", "router"),
        ("halt", "bob"),
    ]
    assert lines[1]["prices"] == {"SPY": 101.25}
    assert lines[1]["outputs"][0]["verdict"] != "reject"
    assert head["settings"][lines[1]["settings"]]["firm"] == {"limits": {"max_order_qty": 500}}


async def test_an_accounts_trail_gives_each_rejections_rule_and_no_other_accounts_orders(tmp_path):
    async with local(tmp_path, LIMITS) as gateway:
        await trade(gateway)
        await gateway.send(order("a\n\x1b[2Jb", price="soon"))
    text = (await run("--account", "A", "--data", tmp_path / "data")).stdout

    assert "max_order_qty [" in text and "15c3-5" in text and "bad_order" in text
    assert '"other"' not in text and "\x1b" not in text

    missing = await run("--order", "absent", "--data", tmp_path / "data")
    assert missing.returncode == 1 and "holds nothing on order 'absent'" in missing.stderr


async def test_a_folder_with_no_journal_is_named(tmp_path):
    result = await run("--account", "A", "--data", tmp_path)
    assert result.returncode == 1 and "journal.sqlite can't be opened" in result.stderr


async def trade_past_snapshots(gateway, count):
    """Each round leaves an order, a fill and a position, and prices that are not yet journaled."""
    wanted, rounds = gateway.count("snapshots") + count, itertools.count()
    await gateway.send(account(cash=10**7))

    async def has_enough():
        id = f"{uuid.uuid4()}"
        await gateway.send(price(100 + next(rounds) % 3 / 100), order(id), fill(id, id, qty=4))
        return gateway.count("snapshots") >= wanted

    await until(has_enough)


async def test_a_replay_of_the_journal_has_each_snapshots_hash_across_a_restart(tmp_path, where):
    config, options, source = where
    for _ in range(2):
        async with local(tmp_path, config + "snapshot_bytes = 1024\n", **options) as gateway:
            await trade_past_snapshots(gateway, 2)
            assert await gateway.alerts("internal_error") == []
    result = await run("--verify", "--json", *source, "--config", tmp_path / "local.toml")
    found = orjson.loads(result.stdout)
    assert found["compared"] == found["snapshots"] >= 4
    assert (found["faults"], result.returncode) == ([], 0)


async def test_a_change_that_the_journal_missed_is_found_and_other_settings_verify_nothing(
    tmp_path,
):
    async with local(tmp_path, LIMITS + NO_CLOSE + "snapshot_bytes = 1024\n") as gateway:
        await gateway.send(account("B"))
        gateway.gateway.partitions[0].engine.state.accounts["B"].cash += 1
        await trade_past_snapshots(gateway, 2)
    source = ("--verify", "--data", tmp_path / "data")
    result = await run(*source, "--config", tmp_path / "local.toml")
    assert result.returncode == 1 and "and 1 differ" in result.stdout
    assert "the state hash is" in result.stderr
    result = await run(*source)
    assert result.returncode == 1 and "Nothing was verified" in result.stderr


async def test_a_recovery_that_does_not_give_the_snapshots_hash_raises_an_alert(tmp_path):
    async with local(tmp_path, NO_CLOSE + "snapshot_bytes = 1024\n") as gateway:
        await trade_past_snapshots(gateway, 1)
    with closing(sqlite3.connect(tmp_path / "data" / "journal.sqlite")) as store, store:
        for place, body in store.execute("SELECT place, body FROM journal").fetchall():
            if isinstance(part := unpack(body, ""), SnapshotPart):
                part.state_hash = "0" * 32
                store.execute("UPDATE journal SET body = ? WHERE place = ?", (pack(part), place))
    async with local(tmp_path) as gateway:
        (alert,) = await until(lambda: gateway.alerts("internal_error"))
    assert f"and was {'0' * 32} when written" in alert["text"]


def on_day(day, time="15:00"):
    return {"type": "clock", "ts": f"2026-03-{day:02}T{time}:00Z"}


async def trade_on(gateway, *days):
    for day in days:
        await gateway.send(on_day(day), account(), price(), order(f"on-{day}"))
        await gateway.send(on_day(day, "18:00"), price(), order(f"late-on-{day}"))


def orders_in(result):
    lines = map(orjson.loads, result.stdout.splitlines()[1:])
    return [line["event"]["id"] for line in lines if line["event"]["type"] == "order"]


def audit(*arguments):
    return CliRunner().invoke(main, ["audit", *map(str, arguments)])


def test_a_period_is_whole_days_in_chicago_or_exact_times(tmp_path):
    asyncio.run(journal_of(tmp_path, 2, 3, 4))
    source = ("--json", "--data", tmp_path / "data")
    day = audit("--from", "2026-03-03", "--to", "3/3/2026", *source)
    assert orders_in(day) == ["on-3", "late-on-3"]
    times = ("--from", "2026-03-03T18:00:00Z", "--to", "2026-03-04T15:00:00Z")
    assert orders_in(audit("--account", "A", *times, *source)) == ["late-on-3", "on-4"]
    assert "in that period" in audit("--order", "on-2", "--from", "2026-03-03", *source).stderr
    assert "before --from" in audit("--from", "2026-03-04", "--to", "2026-03-02", *source).stderr


async def journal_of(folder, *days):
    async with local(folder, LIMITS + NO_CLOSE, clock="event") as gateway:
        await trade_on(gateway, *days)


def test_an_archive_gives_the_same_trail_when_the_journal_is_gone_and_shows_a_change(tmp_path):
    archive, data = tmp_path / "archive", tmp_path / "data"
    asyncio.run(journal_of(tmp_path, 2, 3))
    assert "2026-03-03" not in audit("--save-to", archive, "--data", data).stdout  # not yet over
    first = (archive / "audit-2026-03-02.jsonl.gz").stat()
    asyncio.run(journal_of(tmp_path, 4))
    assert audit("--save-to", archive, "--data", data).stdout.startswith("Saved 2026-03-03")
    assert (archive / "audit-2026-03-02.jsonl.gz").stat().st_ino == first.st_ino
    subprocess.run("sha256sum -c *.sha256", shell=True, cwd=archive, check=True)

    asked = ("--order", "late-on-3", "--from", "2026-03-02", "--to", "2026-03-03")
    from_journal = audit(*asked, "--data", data).stdout
    shutil.rmtree(data)
    from_archive = audit(*asked, "--archive", archive).stdout
    assert "late-on-3" in from_archive and '"max_order_qty":500' in from_archive
    assert from_archive.splitlines()[1:] == from_journal.splitlines()[1:]

    day = archive / "audit-2026-03-03.jsonl.gz"
    day.write_bytes(gzip.compress(gzip.decompress(day.read_bytes()).replace(b"accept", b"reject")))
    assert "has been changed" in audit(*asked, "--archive", archive).stderr
    day.rename(archive / "audit-2026-13-03.jsonl.gz")
    assert "named for no real day" in audit(*asked, "--archive", archive).stderr


def test_a_day_that_was_trimmed_before_it_was_saved_is_a_gap_and_is_never_saved_short(tmp_path):
    archive, data = tmp_path / "archive", tmp_path / "data"
    asyncio.run(journal_of(tmp_path, 2, 3))
    audit("--save-to", archive, "--data", data)
    asyncio.run(journal_of(tmp_path, 4, 5))
    with closing(sqlite3.connect(data / "journal.sqlite")) as store, store:
        [[place]] = store.execute(
            "SELECT min(place) FROM journal WHERE instr(body, ?)", [b"late-on-3"]
        )
        store.execute("DELETE FROM journal WHERE place < ?", [place])
    result = audit("--save-to", archive, "--data", data)
    assert result.exit_code == 1 and "gap up to 2026-03-03" in result.stderr
    assert [path.name[6:16] for path in sorted(archive.glob("*.gz"))] == [
        "2026-03-02",
        "2026-03-04",
    ]

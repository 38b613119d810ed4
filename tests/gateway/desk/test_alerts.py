import json
from contextlib import closing
from datetime import UTC, datetime

import pytest

from margingate.gateway.desk.alerts import AlertFilter, Alerts
from margingate.gateway.desk.index import DeskIndex
from margingate.gateway.desk.records import Acknowledged, Delivered, read_note, read_notice
from tests.gateway.web.harness import CLOSE, FALL, MARKET, PUT, eventually, short_puts, started

STRAY_FILL = {"type": "fill", "id": "f", "symbol": PUT, "side": "buy", "qty": 1, "price": 12}
STORED_ACKNOWLEDGEMENT = (
    b'{"type":"acknowledged","id":"a1","alerts":["0-7"],"by":"officer","verified":true,'
    b'"at":"2016-06-01T15:00:00Z","note":"called","format":1}'
)


async def listed(client, query=""):
    listing = await client.json(f"/desk/alerts?{query}")
    return [(alert["code"], alert["account"]) for alert in listing["alerts"]]


async def raise_three(client):
    await client.send(*MARKET, *short_puts("A"), *short_puts("Zoë", cash=18_000), *FALL)
    await client.send(STRAY_FILL | {"account": "A", "order": "unheard-of"})
    await eventually(lambda: listed(client, "code=unmatched_fill"))
    listing = await client.json("/desk/alerts")
    return {(alert["code"], alert["account"]): alert["output_id"] for alert in listing["alerts"]}


async def test_filters_narrow_the_list_and_open_alerts_sort_by_severity(tmp_path):
    stray, poor, poorer = (
        ("unmatched_fill", "A"),
        ("margin_deficit", "A"),
        ("margin_deficit", "Zoë"),
    )
    async with started(tmp_path) as client:
        ids = await raise_three(client)
        await client.json("/desk/acknowledge", {"alerts": [ids[poor]]})
        assert (await listed(client))[0] == stray
        assert await listed(client, "sort=severity") == [poorer, stray, poor]
        assert await listed(client, "severity=warning") == [stray]
        assert await listed(client, "code=margin_deficit&state=open") == [poorer]
        assert await listed(client, "state=acknowledged") == [poor]
        assert await listed(client, "search=ZOË") == [poorer]
        assert await listed(client, "account=A") == [stray, poor]
        assert await listed(client, "group=Zoë") == [poorer]
        assert await listed(client, "search=' OR 1 --") == []
        assert (await client.json("/desk/alerts"))["open"] == {"critical": 1, "warning": 1}


async def test_a_deficit_says_when_it_ended_and_the_next_one_stands(tmp_path):
    cash = {"type": "cash", "account": "A"}
    async with started(tmp_path) as client:
        await client.send(*MARKET, *short_puts("A"), *short_puts("B"), *FALL)
        await client.send(
            cash | {"id": "in", "amount": 50_000},
            {"type": "clock", "ts": "2016-06-01T16:00:00Z"},
            cash | {"id": "out", "amount": -50_000},
            {"type": "clock"},
        )
        listing = await eventually(
            lambda: client.json("/desk/alerts?code=margin_deficit"), lambda at: at["matching"] == 3
        )
    ends = sorted((alert["account"], alert["restored"] or "") for alert in listing["alerts"])
    assert ends == [("A", ""), ("A", "2016-06-01T15:00:00Z"), ("B", "")]


async def test_of_a_groups_two_breaches_only_the_one_that_was_put_right_has_ended(tmp_path):
    long_puts = {"type": "position", "account": "B", "symbol": PUT}
    async with started(tmp_path) as client:
        await client.send(*MARKET, *short_puts("A", 16_000, 10**9))
        await client.send({"type": "account", "account": "B", "group": "A", "cash": 10**9})
        await client.send(long_puts | {"qty": 16_000}, long_puts | {"qty": 0})

        async def ended():
            await client.json("/desk/overview")
            return (await client.json("/desk/alerts?state=ended"))["alerts"]

        [over] = await eventually(ended)
        standing = await client.json("/desk/alerts?state=live")
        transfers = await client.json("/desk/alerts?code=suspect_transfer")
    assert "16,000 bearish" in over["text"]
    assert ["16,000 bullish" in alert["text"] for alert in standing["alerts"]] == [True]
    assert [alert["account"] for alert in transfers["alerts"]] == ["B"]  # its 16,000 puts went
    assert standing["open"] == {"critical": 1, "warning": 1}


async def test_a_price_that_is_retracted_and_a_call_that_is_met_end_their_alerts(tmp_path):
    async def states(client):
        await client.json("/desk/overview")
        alerts = (await client.json("/desk/alerts"))["alerts"]
        wanted = ("suspect_price", "call_overdue")
        return {
            (a.get("account", a["text"][:3]), a["ended"]) for a in alerts if a["code"] in wanted
        }

    price = {"type": "price", "last": 100}
    async with started(tmp_path) as client:
        await client.send(*MARKET, *short_puts("A", cash=1), *short_puts("B", cash=1), CLOSE)
        await client.send(*(CLOSE | {"ts": f"2016-06-0{day}T21:00:00Z"} for day in (2, 3)))
        for symbol in ("SPY", "QQQ"):
            await client.send(price | {"symbol": symbol}, price | {"symbol": symbol, "last": 999})
        await client.send(price | {"symbol": "SPY"})
        await client.send({"type": "cash", "id": "c", "account": "A", "amount": 50_000})
        right = {("SPY", 1), ("QQQ", 0), ("A", 1), ("B", 0)}
        await eventually(lambda: states(client), right.__eq__)


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("t1", ["T1"]),
        ("T2", []),
        ("smith", ["Smith"]),
        ("smiths", ["Smithson"]),
        ("T1 near limit", ["T1-IRA", "T1"]),
        ("$1,200.50 warning 2016-06-01 10:00:00", ["Smithson", "Smith", "T1-IRA", "T20", "T1"]),
        ("officer called", ["T1"]),
        ("*", []),
        ("[a-z]", []),
    ],
)
async def test_a_search_finds_the_words_shown_and_takes_a_name_whole(search, found):
    alert = {"type": "alert", "ts": "2016-06-01T15:00:00Z", "code": "near_limit"}
    alert |= {"severity": "warning", "text": "It is $1,200.50 short."}
    names = ["T1", "T20", "T1-IRA", "Smith", "Smithson"]
    raised = [alert | {"output_id": f"0-{n}", "account": name} for n, name in enumerate(names, 7)]
    with closing(DeskIndex()) as index:
        alerts = Alerts(index, keep=10)
        await alerts.add([read_notice(json.dumps(each).encode()) for each in raised])
        await alerts.acknowledge([read_note(STORED_ACKNOWLEDGEMENT)])
        listing = json.loads(await alerts.listing(AlertFilter(search=search)))
    assert [each["account"] for each in listing["alerts"]] == found


async def test_notes_say_who_and_when_and_outlast_a_restart_once_each(tmp_path):
    async with started(tmp_path) as client:
        ids = list((await raise_three(client)).values())
        before = datetime.now(UTC)
        await client.json("/desk/acknowledge", {"alerts": ids, "note": "seen", "by": "desk 1"})
        await client.gateway.put_note(b"damaged")
        for _ in "sent", "sent again":
            await client.json("/desk/acknowledge", {"alerts": ids[:1], "note": "called", "id": "x"})
        first = (await client.json("/desk/alerts"))["alerts"]
    async with started(tmp_path) as client:
        assert (await client.json("/desk/alerts"))["alerts"] == first
    notes = [sorted((ack["by"], ack["note"]) for ack in alert["acks"]) for alert in first]
    assert notes == [[("desk 1", "seen"), ("local", "called")], *[[("desk 1", "seen")]] * 2]
    assert before <= datetime.fromisoformat(first[1]["acks"][0]["at"]) <= datetime.now(UTC)


async def test_an_acknowledgement_that_cannot_be_used_changes_nothing(tmp_path):
    async with started(tmp_path) as client:
        known = list((await raise_three(client)).values())
        for body, status in [
            ({"alerts": [*known, "0-999"]}, 404),
            ({"alerts": []}, 400),
            ({"alerts": known[0]}, 400),
            ({"alerts": known, "note": "x" * 1001}, 400),
        ]:
            assert (await client.call("/desk/acknowledge", json.dumps(body)))[0] == status
        assert await listed(client, "state=acknowledged") == []


async def test_the_list_keeps_only_the_newest_alerts_that_the_settings_allow(tmp_path):
    async with started(tmp_path, "desk.max_alerts = 1") as client:
        assert list(await raise_three(client)) == [("unmatched_fill", "A")]


async def test_a_repeated_alert_is_listed_once_and_meets_an_acknowledgement_read_before_it():
    alert = b'{"type":"alert","output_id":"0-7","ts":"2016-06-01T15:00:00Z","code":"near_limit"}'
    with closing(DeskIndex()) as index:
        alerts = Alerts(index, keep=10)
        await alerts.acknowledge([read_note(STORED_ACKNOWLEDGEMENT)] * 2)
        await alerts.add([read_notice(alert)] * 2)
        listing = json.loads(await alerts.listing(AlertFilter(state="acknowledged")))
    assert [[ack["by"] for ack in each["acks"]] for each in listing["alerts"]] == [["officer"]]
    assert listing["open"] == {}


def test_notes_stored_in_the_first_format_are_read():
    at = datetime(2016, 6, 1, 15, tzinfo=UTC)
    assert read_note(STORED_ACKNOWLEDGEMENT) == Acknowledged(
        "a1", ["0-7"], "officer", True, at, "called"
    )
    assert read_note(b'{"type":"delivered","outputs":["0-7"],"format":1}') == Delivered(["0-7"])


def test_a_newer_or_damaged_note_is_refused_by_name():
    with pytest.raises(ValueError, match="has format 2"):
        read_note(STORED_ACKNOWLEDGEMENT.replace(b'"format":1', b'"format":2'))
    with pytest.raises(ValueError, match="damaged"):
        read_note(STORED_ACKNOWLEDGEMENT[:-9])

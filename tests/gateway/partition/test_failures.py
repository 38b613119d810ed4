"""Each fault inside gets a retry or the safe answer, and is counted."""

import asyncio
import os
import signal
import sys
import threading

import pytest
from structlog.testing import capture_logs

from margingate.engine.margin.problem import MarginProblem
from margingate.gateway.journal.snapshots import ForkedSnapshot
from margingate.gateway.partition import batch
from margingate.gateway.partition.decider import Decider
from margingate.gateway.partition.solver_pool import PooledSolver
from tests.gateway.flow import (
    NO_CLOSE,
    FailingSolver,
    Machine,
    account,
    local,
    order,
    passed,
    position,
    price,
    query,
    tangle,
    until,
)

SHORT = [price(), *(x for name in "AB" for x in (account(name, cash=-950), position(name)))]


def break_reviews(patch, name, stage):
    screen, record = Decider.screen, batch.JournalBatch.record

    def fail_on(event):
        if event.type == "review" and event.account == name:
            raise ZeroDivisionError

    def deciding(self, job, now):
        screened = screen(self, job, now)
        if screened is None:
            fail_on(job.event)
        return screened

    def applying(self, outcome, item=None):
        record(self, outcome, item)
        if item is not None:
            fail_on(item.event)

    if stage == "apply":
        patch.setattr(batch.JournalBatch, "record", applying)
    else:
        patch.setattr(Decider, "screen", deciding)


def accounts(alerts):
    return sorted(alert["account"] for alert in alerts)


async def test_a_review_that_fails_to_apply_is_told_and_tried_again(tmp_path, monkeypatch):
    machine = Machine("2026-03-10T15:00:00")
    async with local(tmp_path, "", machine=machine) as gateway:
        await gateway.send(*SHORT)

        async def alerted(code):
            return accounts(await gateway.alerts(code)) == ["A", "B"]

        await until(lambda: alerted("margin_deficit"))
        with monkeypatch.context() as patch:
            break_reviews(patch, "A", "apply")
            machine.wait(6 * 3600)
            assert accounts(await until(lambda: gateway.alerts("internal_error"))) == ["A"]
            assert accounts(await until(lambda: gateway.alerts("margin_call"))) == ["B"]
            early = await gateway.command("report", "margin_call", "--wait", "0")
            assert (early.exit_code, early.stdout) == (1, "")
        machine.wait(600)
        whole = await gateway.command("report", "margin_call")
        assert len(whole.stdout.splitlines()) == 3
        assert gateway.count("reviews_failed") == gateway.count("partition_failures") > 0
        await gateway.send(price(200))
        await until(lambda: gateway.gateway.meter.figures["accounts_unreviewed"].value == 0)
        await until(lambda: alerted("margin_restored"))


async def test_a_close_left_unfinished_is_finished_after_a_restart(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        break_reviews(patch, "A", "decide")
        async with local(tmp_path) as gateway:
            await gateway.send(*SHORT, {"type": "close"})
            day = gateway.gateway.engines()[0].last_close
            listing = (await gateway.http("/desk/reports"))[1]
            assert f'"closing":"{day}"' in listing and '"days":[]' in listing
    async with local(tmp_path) as gateway:
        status, table = await gateway.http(f"/desk/reports/margin_call.csv?date={day}")
        assert (status, len(table.splitlines())) == (200, 3)


@pytest.mark.parametrize("others", [0, 100], ids=["one slice", "many slices"])
async def test_calls_that_a_later_close_overtook_are_refused_and_not_given_in_part(
    tmp_path, monkeypatch, others
):
    closes = [{"type": "close", "ts": f"2016-06-0{day}T21:00:00Z"} for day in (1, 2)]
    async with local(tmp_path, clock="event") as gateway:
        await gateway.send({"type": "clock", "ts": "2016-06-01T15:00:00Z"}, *SHORT)
        await gateway.send(*[account(f"C{number}") for number in range(others)])
        break_reviews(monkeypatch, "A", "decide")
        await gateway.send(*closes)
        result = await gateway.command("report", "margin_call", "--date", "2016-06-01")
    assert result.exit_code == 1 and "never reviewed A" in result.stderr


async def test_a_solve_that_hangs_gets_the_safe_answer_and_the_next_is_exact(tmp_path, monkeypatch):
    released = threading.Event()
    async with local(tmp_path, solver=PooledSolver) as gateway:
        await gateway.send(*tangle(), *tangle("B"))
        with monkeypatch.context() as patch:
            patch.setattr(MarginProblem, "solve", lambda problem, least: released.wait())
            patch.setattr(gateway.solver, "deadline_s", 0.05)
            try:
                answers = [await gateway.ask(query()) for _ in range(3)]
                assert '"exact":false' in (await gateway.http("/v1/accounts/B"))[1]
            finally:
                released.set()
        assert [answer["exact"] for answer in answers] == [False] * 3
        assert gateway.count("solver_failures") >= 4
        exact = await gateway.ask(query())
        assert exact["exact"] and exact["initial"] <= answers[0]["initial"]


async def test_a_solver_that_cannot_be_imported_is_counted(tmp_path, monkeypatch):
    (tmp_path / "highspy.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)  # the solver's processes are given the same path
    monkeypatch.setitem(sys.modules, "highspy", None)
    async with local(tmp_path, solver=PooledSolver) as gateway:
        await gateway.send(*tangle())
        assert (await gateway.ask(query()))["exact"] is False
        assert gateway.count("solver_failures") >= 2 and gateway.count("solves") == 0


async def test_a_group_goes_on_when_even_the_safe_answer_fails(tmp_path, monkeypatch):
    async with local(tmp_path, solver=FailingSolver) as gateway:
        await gateway.send(*tangle())
        monkeypatch.setattr(Decider, "screen", lambda _, job, now: 1 / 0 if job.hurried else None)
        async with asyncio.timeout(25):
            assert (await gateway.ask(query()))["code"] == "internal_error"
        assert passed(await gateway.ask(order("next")))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda engine: {}["missing"], "KeyError: 'missing'"),
        (lambda engine: os.kill(os.getpid(), signal.SIGKILL), "ended with -9"),
    ],
)
async def test_a_failed_snapshot_gives_its_cause_and_is_tried_again(tmp_path, fault, cause):
    faulty = [map(fault, [None])]

    def snapshot(frames):
        return ForkedSnapshot(faulty.pop() if faulty else frames)

    config, budgets = NO_CLOSE + "snapshot_bytes = 20000\n", {"snapshot_retry_s": 0}
    async with local(tmp_path, config, budgets=budgets, snapshot=snapshot) as gateway:
        with capture_logs() as logged:
            while not gateway.count("snapshots_failed"):
                await gateway.send(account(f"A{gateway.count('journal_entries')}"))
        assert any(cause in line.get("error", "") for line in logged)
        await gateway.send(account())
        await until(lambda: gateway.count("snapshots"))

"""Chooses what a partition does next. docs/operations.md describes it under Overload."""

import asyncio
from collections import deque
from collections.abc import Callable

from margingate.engine.api.driver import ASK_AGAIN, LET_GO, PARKED
from margingate.engine.api.group_budgets import GroupBudgets
from margingate.engine.api.jobs import Job
from margingate.engine.api.problems import Problem
from margingate.engine.api.serving import ServingLoop
from margingate.engine.messages.events import AccountTerms, Event, Halt
from margingate.gateway.partition.closing import UNFINISHED_CLOSE
from margingate.gateway.partition.context import Context
from margingate.gateway.partition.decider import Decider
from margingate.gateway.partition.items import BARRIERS, CONTROL_TYPES, Inbox, Item, Run, eases_halt

# A slice that a long step has overrun is followed by up to this many times as long a rest.
MOST_REST_RATIO = 3


class Scheduler:
    """Work comes in four classes, and each goes before those below it.

    1. Follow-ups of the event in hand, halts, and reviews that are owed or back from the solver.
    2. A control event, such as a `close`. It runs alone: no input is taken until it is done.
    3. New input, in order of arrival. A group that has overdrawn its budget has its events queued.
    4. Background work: the queued groups and the sweep for deficits, which take turns.

    `advance` does the first three, and `work_in_background` the last.
    """

    def __init__(
        self, context: Context, decider: Decider, tasks: asyncio.TaskGroup, wake: Callable[[], None]
    ) -> None:
        settings, budgets = context.settings, context.budgets
        self._context = context
        self._monotonic = context.clock.monotonic
        self._decider = decider
        self._batch = decider.batch
        self._engine = engine = decider.batch.engine
        self._wake = wake
        self._groups = GroupBudgets(
            budgets.loop_share, budgets.loop_burst_s, settings.solver_share, settings.solver_burst_s
        )
        self._loop = ServingLoop(
            engine,
            decider,
            self._solve,
            decider.batch.pending,
            self._groups if context.wall else None,
            self._monotonic,
            budgets.max_steps,
            budgets.max_queued,
            decider.max_wait_us,
        )
        self.driver, self.queue = self._loop.driver, self._loop.driver.queue
        self._control: Job | None = None
        self._control_begun = False
        # The last close before the control event, and the accounts that it has failed to review.
        self._unreviewed: tuple[str, list[str]] = "", []
        # An earlier owner may have left a close's reviews undone.
        self._reviews = deque(map(Job, engine.owed_reviews()))
        self._unproven: dict[str, Event] = {}  # by account: reviews that wait for their own solver
        self._solving_review = False
        self.sweeping = self._sweep_is_late = self._swept_last = False
        self._resting = False
        self._worked_s = 0.0  # in the background, since the last rest
        # A solve that raises ends the partition, and is cancelled when that ends.
        self._spawn = tasks.create_task
        self._failed = context.failed_reviews[engine.partition]
        self._failed.restart()

    @property
    def midway(self) -> bool:
        """An event and its follow-ups go into one journal entry, so that no crash parts them."""
        return self.driver.midway or self._control is not None

    @property
    def idle(self) -> bool:
        return not (self.midway or self.queue.size or self._reviews)

    def advance(self, inbox: Inbox, until_s: float) -> bool:
        """Returns whether it ran out of time rather than of work."""
        driver, loop = self.driver, self._loop
        self._read_time()
        while True:
            is_full = loop.is_full
            if driver.midway:
                driver.follow_up()
            elif (self._reviews or self._control or is_full) and self._take_halt(inbox):
                pass
            elif self._reviews:
                if inbox.control_held():
                    return False
                driver.take(self._reviews.popleft())
            elif self._control is not None:
                if not self._advance_control(self._control):
                    # No entry is written until it is done, so a full batch must not stop these.
                    if not self.queue.turns or inbox.control_held():
                        return False
                    loop.take_turns(until_s, False)
            elif is_full or (taken := inbox.next()) is None:
                return False
            else:
                self._take(taken, until_s)
            if self._monotonic() > until_s:
                return True

    def work_in_background(self, inbox: Inbox, may_sweep: bool) -> bool:
        """Gives one slice to the queued groups or the sweep. Returns whether to call again at once.

        An order needs many turns of the event loop, and a slice in each would add up. So the
        background rests between slices, unless it is itself what everything waits for.
        """
        if self.midway or self._batch.full:
            return False
        budgets, began = self._context.budgets, self._monotonic()
        is_shared = began - self._groups.shared_at < budgets.shared_for_s
        is_pressed = not is_shared or self.queue.size >= budgets.max_queued
        jobs = bool(self.queue.turns) and (is_pressed or not self._resting)
        sweep = may_sweep and self._has_sweep() and (self._sweep_is_late or not self._resting)
        if jobs and self._take_halt(inbox):
            return True
        jobs = jobs and not inbox.control_held()
        if not (jobs or sweep):
            return False
        self._read_time()
        self._swept_last = sweep and not (jobs and self._swept_last)
        if self._swept_last:
            self._sweep(began + budgets.background_slice_s)
        else:
            self._loop.take_turns(began + budgets.background_slice_s, True)
        self._worked_s += self._monotonic() - began
        if self._worked_s > budgets.background_slice_s and not self._resting:
            self._rest()
        return True

    def begin_sweep(self) -> None:
        """One that is still unfinished goes on without rests, so that its alerts do come."""
        now = self._decider.now()
        # Readers go by the engine's time, which must not stand still when the feed does.
        self._engine.apply(self._engine.no_change(now))
        self._engine.sweep(now)
        self._sweep_is_late, self.sweeping = self.sweeping, True

    def retry_reviews(self) -> None:
        """Tells the desk of each newly failed review, and queues those whose wait is over."""
        for review in self._failed.unannounced():
            what = "failed. Until a retry succeeds it gets no margin alert and no margin call"
            self._decider.alert_about_review(review.account, what, review.cause)
        self._reviews.extend(map(Job, self._failed.due()))

    def _read_time(self) -> None:
        self._loop.begin(self._decider.now(), self._decider.must_see_every_job())

    def _take(self, taken: Item | Run, until_s: float) -> None:
        if isinstance(taken, Run):
            last = self._loop.take_run(taken, until_s)
            if (item := taken.ended_at(last)) is not None:
                self._take(item, until_s)
            return
        job = Job(taken.event, taken)
        job.topic, job.offset = taken.topic, taken.offset
        if taken.event.type in CONTROL_TYPES:
            self._control, self._control_begun = job, False
        else:
            self._loop.take(job)

    def _take_halt(self, inbox: Inbox) -> bool:
        if (halt := inbox.urgent(self._control is None)) is not None:
            self.driver.decide(Job(halt.event, halt))
        return halt is not None

    def _rest(self) -> None:
        budgets, worked_s = self._context.budgets, self._worked_s
        ratio = min(MOST_REST_RATIO, worked_s / budgets.background_slice_s)
        rest_s = max(budgets.least_rest_s, min(worked_s * ratio, budgets.tick_s))
        self._resting = True
        asyncio.get_running_loop().call_later(rest_s, self._end_rest)

    def _end_rest(self) -> None:
        self._resting, self._worked_s = False, 0.0
        self._wake()

    def _has_sweep(self) -> bool:
        return self.sweeping or bool(self._unproven and not self._solving_review)

    def _sweep(self, until_s: float) -> None:
        """Reviews the accounts that prices may have hurt.

        The alerts that the bounds can prove go out first. The rest are then solved one at a time.
        """
        while self._has_sweep() and not self._batch.full:
            if self.sweeping:
                self.sweeping = self.driver.sweep_on()
            else:
                job = Job(self._unproven.pop(next(iter(self._unproven))))
                if (problem := self.driver.attempt(job)) is not None:
                    self._solving_review = True
                    self._spawn(self._solve_review(job, problem))
            if self._monotonic() > until_s:
                return

    def _advance_control(self, job: Job) -> bool:
        """Returns False while it waits for the solver or for queued events."""
        engine, barrier = self._engine, job.event.type in BARRIERS
        if self._control_begun:
            if job.undecided if barrier else job.problem is not None:
                return False
            self._alert_overtaken_reviews()
            self._control = None
        elif self.queue.size and (barrier or self._must_follow_queued(job)):
            return False
        else:
            self._control_begun = True
            self._read_time()  # a scheduled close may have come due since the slice began
            owed = [name for name in self._failed.accounts if engine.owes_review(name)]
            self._unreviewed = engine.last_close, owed
            self.driver.decide(job)
        return True

    def _alert_overtaken_reviews(self) -> None:
        """A new close, once its last slice is done, has overtaken those that the last one owed."""
        day, accounts = self._unreviewed
        for account in accounts if self._engine.last_close != day else ():
            what = f"never succeeded, so any margin call of {day} is missing"
            self._decider.alert_about_review(account, what, UNFINISHED_CLOSE + day)

    def _must_follow_queued(self, job: Job) -> bool:
        """It moves an account that has events queued, or lifts a halt that they came under.

        No input is taken while it waits, so it must not wait for a group that it doesn't touch.
        """
        event, group = job.event, self.driver.group_of(job)
        if isinstance(event, AccountTerms):
            moves = "group" in event.given and event.profile.group != group
            return moves and group in self.queue.by_group
        if not (isinstance(event, Halt) and eases_halt(event, self._engine.halts)):
            return False
        if event.scope in ("account", "group"):
            return (group or event.name) in self.queue.by_group
        return True

    def _solve(self, job: Job, problem: Problem) -> int:
        """The driver's solver. The job's group waits for it, unless its budget is used up."""
        group = self.driver.group_of(job)
        # On a replayed day an answer must not depend on the machine's speed.
        is_budgeted = self._context.wall and self._control is None
        is_overdrawn = is_budgeted and self._groups.must_forgo_solver(group, self._monotonic())
        if job.swept or (is_overdrawn and job.cause is not None):
            self._unproven[job.event.account] = job.event
            return LET_GO
        if is_overdrawn and job.event.type != "review" and not job.hurried:
            self._context.meter.counters.solves_forgone += 1
            job.hurried = True
            return ASK_AGAIN
        if group in self.queue.solving:
            self.queue.add(group, job)
        else:
            self.queue.await_solver(group, job)
            self._spawn(self._solve_queued(group, job, problem))
        return PARKED

    async def _solve_queued(self, group: str, job: Job, problem: Problem) -> None:
        if (spent_s := await self._context.solver.solve(problem, "orders")) is None:
            job.problem, job.hurried = None, True
        else:
            self._groups.charge_solver(group, spent_s, self._monotonic())
        self.queue.solved(group)
        self._wake()

    async def _solve_review(self, job: Job, problem: Problem) -> None:
        """Its group goes on meanwhile. If the account changes, it is solved again and waits."""
        job.hurried = await self._context.solver.solve(problem, "reviews") is None
        job.problem = None if job.hurried else problem
        self._solving_review = False
        self._reviews.append(job)
        self._wake()

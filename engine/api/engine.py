"""One partition's engine. Deciding reads the state; only applying an outcome changes it."""

from collections.abc import Callable, Iterator
from typing import Any, Final

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.reasons import MARKET_ACCESS, Reason, Refusal
from margingate.engine.base.times import NO_TIME
from margingate.engine.handlers import (
    assignments,
    busts,
    exercises,
    fills,
    locates,
    orders,
    reviews,
    settlements,
    trade_calls,
)
from margingate.engine.handlers.accounts import decide_account
from margingate.engine.handlers.actions.steps import action_steps
from margingate.engine.handlers.cancels import decide_cancel
from margingate.engine.handlers.cash import decide_cash
from margingate.engine.handlers.close import DayClose
from margingate.engine.handlers.house_rates import decide_house_rates
from margingate.engine.handlers.positions import decide_setting
from margingate.engine.handlers.prices import decide_price, wall_time
from margingate.engine.handlers.products import decide_product
from margingate.engine.handlers.reference_data import decide_reference_data
from margingate.engine.handlers.review_queue import ReviewQueue
from margingate.engine.handlers.scenarios import decide_scenarios
from margingate.engine.handlers.slices import Slice, decide_slice
from margingate.engine.handlers.withdrawals import decide_withdrawal
from margingate.engine.margin.problem import Problem
from margingate.engine.messages import encode, events
from margingate.engine.messages.events import Event
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.price_cache import PriceCache as PriceCache
from margingate.engine.queries.statement import StatementProblem
from margingate.engine.records.changes import TimeSetBack
from margingate.engine.reference.rule_book import RuleBook
from margingate.engine.rules.halts import decide_halt
from margingate.engine.rules.market_makers import decide_quote
from margingate.engine.rules.open_calls import CallsPastDue, decide_past_due
from margingate.engine.state.apply import apply
from margingate.engine.state.days import follow_listing
from margingate.engine.state.invariants import check_invariants
from margingate.engine.state.prices import take_unsaved
from margingate.engine.state.snapshot import snapshot
from margingate.engine.state.state_hash import StateHash

# These get an answer of their own, and so no `ack`.
_ANSWERED: Final = (*events.DECIDED, "query")


class Engine:
    """`name` leads every `output_id`. `placement` gives each group's partition.

    `acks` answers events that have an id and no other answer. `wall` says that the times passed
    in are the wall clock's, by which a price, a close or a settlement can come too early.
    `slice_size` is about how many accounts or changes one step of a close, settlement or sweep has.
    The engines of one process are given one `price_cache`.
    """

    def __init__(
        self,
        rules: RuleBook,
        name: str = "0",
        acks: bool = False,
        wall: bool = False,
        partition: int = 0,
        placement: Callable[[str], int] | None = None,
        slice_size: int = 64,
        price_cache: PriceCache | None = None,
    ) -> None:
        self.state: Final = PartitionState(rules, partition, placement, price_cache)
        self._source: Final = encode.source(name)
        self._acks: Final = acks
        self._wall: Final = wall
        self._reviews: Final = ReviewQueue(self.state, slice_size)
        self._slice_size: Final = slice_size
        self._marks_given: Outcome | None = None  # by `changed_marks`

    @property
    def now(self) -> int:
        return self.state.now

    @property
    def rules(self) -> RuleBook:
        return self.state.market.rules

    @property
    def last_close(self) -> str:
        return self.state.market.last_close

    @property
    def opening_barred(self) -> str:
        """Unless empty, every opening order is rejected as `halted`, with this text."""
        return self.state.opening_barred

    @opening_barred.setter
    def opening_barred(self, text: str) -> None:
        if text != self.state.opening_barred:
            self.state.opening_barred = text
            self.state.generation += 1  # so that an order at the solver is judged again

    def group_of(self, account: str) -> str | None:
        return self.state.group_of(account)

    def keep_time(self, now: int) -> int:
        """Returns the time, which never runs back, after bringing the market up to it.

        The market changes by itself at midnight, and at the hour from which expiry risk counts.
        """
        state = self.state
        if now < state.now:
            now = state.now
        market = state.market
        market.now = now
        if not market.valid_from <= now < market.valid_until:
            market.move_to(now)
            follow_listing(state)
        if not market.ages_hold_from <= now < market.ages_hold_until:
            market.age_references()
        return now

    def _new_outcome(self, now: int) -> Outcome:
        now = self.keep_time(now)
        return Outcome(now, self.state.sequence, self._source, self.state.market.rules.version)

    def decide(self, event: Event, now: int, solved: Problem | None = None) -> Outcome | Problem:
        """Given a problem back once it is solved, it answers at that problem's prices."""
        out = self._new_outcome(now)
        if isinstance(event, events.Order):
            problem = orders.decide_order(self.state, event, out, solved)
            return out if problem is None else problem
        try:
            problem = self._decide_other(event, now, out, solved)
        except Refusal as refusal:
            out = self._new_outcome(now)
            encode.error(out, event, self._group(event), refusal.code, refusal.text)
        else:
            if problem is not None:
                return problem
            if self._acks and event.id and not out.failed and event.type not in _ANSWERED:
                encode.ack(out, event, self._group(event))
        return out

    def _group(self, event: Event) -> str:
        return self.state.group_of(event.account) or ""

    def _decide_other(
        self, event: Event, arrived: int, out: Outcome, solved: Problem | None
    ) -> Problem | None:
        state = self.state
        if isinstance(event, events.Price):
            at = out.now if event.ts == NO_TIME else event.ts
            at = wall_time(event, arrived, out.now) if self._wall else at
            decide_price(state, event, at, self._wall or event.ts != NO_TIME, out)
        elif isinstance(event, events.Cancel):
            decide_cancel(state, event, out)
        elif isinstance(event, events.Fill):
            fills.decide_fill(state, event, out)
        elif isinstance(event, events.Review):
            return reviews.decide_review(state, event, out, solved)
        elif isinstance(event, events.Query):
            return self._decide_query(event, out, solved)
        elif isinstance(event, events.Quantity):
            if event.type == "exercise":
                return exercises.decide_exercise(state, event, out, solved)
            if event.type == "assign":
                assignments.decide_assign(state, event, out)
            elif event.type == "locate":
                locates.decide_locate(state, event, out)
            elif event.type == "do_not_exercise":
                exercises.decide_do_not_exercise(state, event, out)
            else:
                decide_setting(state, event, out)
        elif isinstance(event, trade_calls.Measurement):
            trade_calls.decide_measurement(state, event, out)
        elif isinstance(event, trade_calls.Refinement):
            return trade_calls.decide_refinement(event, out, solved)
        elif isinstance(event, events.Withdrawal):
            return decide_withdrawal(state, event, out, solved)
        else:
            self._decide_rare(event, out)
        return None

    def _decide_rare(self, event: Event, out: Outcome) -> None:
        state = self.state
        if isinstance(event, events.Invalid):
            self._refuse(event, out)
        elif isinstance(event, events.Cash):
            decide_cash(state, event, out)
        elif isinstance(event, events.Bust):
            busts.decide_bust(state, event, out)
        elif isinstance(event, events.Quote):
            decide_quote(state, event, out)
        elif isinstance(event, events.AccountTerms):
            decide_account(state, event, out)
        elif isinstance(event, events.Listing):
            decide_product(state, event, out)
            out.sweeps = event.id
        elif isinstance(event, events.HouseRatesChange):
            decide_house_rates(state, event, out)
        elif isinstance(event, CallsPastDue):
            decide_past_due(state.market, event, out)
        elif isinstance(event, events.ReferenceData):
            decide_reference_data(state, event, out)
        elif isinstance(event, events.Halt):
            decide_halt(state, event, out)
        elif isinstance(event, events.Scenarios):
            decide_scenarios(state, event, out)
        elif isinstance(event, events.Settle):
            decide_slice(settlements.settle_steps(state, event, self._wall), self._slice_size, out)
        elif isinstance(event, events.Action):
            decide_slice(action_steps(state, event, out.now, self._wall), self._slice_size, out)
        elif isinstance(event, events.Close):
            decide_slice(DayClose(state, event, self._wall).steps(), self._slice_size, out)
        elif isinstance(event, Slice):
            decide_slice(event.steps, self._slice_size, out)
            out.durable = bool(out.changes)
        else:
            out.sweeps = event.id  # a `clock`

    def _refuse(self, event: events.Invalid, out: Outcome) -> None:
        if event.id and event.claimed in events.DECIDED:
            out.failed = True
            reason = Reason(
                "bad_order", MARKET_ACCESS, f"The {event.claimed} is malformed: {event.text}"
            )
            encode.decision(out, event, self._group(event), [reason])
        else:
            encode.error(out, event, self._group(event), event.code, event.text)

    def _decide_query(
        self, query: events.Query, out: Outcome, solved: Problem | None
    ) -> Problem | None:
        account = self.state.account_of(query)
        if not (isinstance(solved, StatementProblem) and solved.holds_for(self.state, account)):
            solved = StatementProblem(self.state, account, out.now, query.symbol)
        if not solved.attempt():
            return solved
        fields: encode.Fields = {"id": query.id, **solved.fields}
        encode.emit(out, "statement", "", account.group.name, fields, query.meta)
        return None

    def apply(self, outcome: Outcome) -> None:
        """Each outcome must be applied before the next event is decided."""
        if outcome is self._marks_given:
            return  # these prices are in force already, and would count as changed again
        self.keep_time(self.state.now if outcome.failed else outcome.now)
        apply(self.state, outcome)
        if self.state.touched or outcome.rest is not None or outcome.then is not None:
            self._reviews.follow(outcome)
        if outcome.sweeps is not None:
            self._reviews.sweep_now(outcome.sweeps)

    def next_due(self) -> Event | None:
        """The next slice or review. All of them must be decided and applied before the next input.

        Each is short, so a caller can serve others between them.
        """
        return self._reviews.next_due()

    def sweep(self, now: int) -> None:
        """Start looking for accounts that prices or the time have hurt."""
        self.keep_time(now)
        self._reviews.sweep("")
        if self._wall:
            self._reviews.sweep_calls()

    def next_swept(self) -> Event | None:
        """The sweep's next review, which may wait its turn among the inputs."""
        return self._reviews.next_swept() or self._reviews.next_past_due()

    def shed(self, order: Event, now: int, waited_us: int) -> Outcome:
        """The answer to an order that has waited too long."""
        assert isinstance(order, events.Order)
        out = self._new_outcome(now)
        orders.shed_order(self.state, order, out, waited_us)
        return out

    def announce(
        self, now: int, code: str, text: str, account: str = "", group: str = "", cause: str = ""
    ) -> Outcome:
        """An alert of the gateway's own."""
        out = self._new_outcome(now)
        encode.alert(out, code, text, account, group, cause)
        return out

    def changed_marks(self) -> Outcome | None:
        """A batch of the prices that the journal lacks, which only another engine need apply."""
        if not self.has_changed_marks():
            return None
        out = self._marks_given = self._new_outcome(0)
        out.changes.extend(take_unsaved(self.state.market))
        return out

    def has_changed_marks(self) -> bool:
        return bool(self.state.market.unsaved or self.state.market.unsaved_rows)

    def snapshot(self) -> Iterator[dict[str, Any]]:
        """Records that build this state again. Nothing may be applied until the last is taken."""
        return snapshot(self.state)

    def state_hash(self, with_prices: bool = False) -> str:
        """The same for an engine that never stopped and one rebuilt from its journal or snapshot.

        With prices, that holds only once `changed_marks` has been journaled.
        """
        hashed = StateHash(with_prices)
        for record in self.snapshot():
            hashed.add(record)
        return hashed.text()

    def check_invariants(self) -> None:
        """Raises BrokenInvariant if a running total is wrong. It reads the whole state."""
        list(self.invariant_checks())

    def invariant_checks(self) -> Iterator[None]:
        """The same, a group at each step, for a caller that has other work to interleave."""
        return check_invariants(self.state)

    def await_fresh_prices(self) -> None:
        """After a recovery some prices may have been missed, so nothing opens on the old ones."""
        self.state.market.await_fresh_prices()

    def no_change(self, now: int = NO_TIME) -> Outcome:
        """An outcome that, applied, does no more than move the time on to `now`."""
        return Outcome(max(now, self.state.now), self.state.sequence)

    def set_time_back(self, now: int, last_close: str) -> Outcome:
        """For an operator who has corrected the clock. Days after `last_close` open again."""
        out = self.no_change()
        out.changes.append(TimeSetBack(now, last_close))
        return out

    def owed_reviews(self) -> list[Event]:
        """The reviews that the last close has yet to make, which raise its margin calls."""
        owed = [name for name, account in self.state.accounts.items() if account.close_due]
        return [events.Review(name, self.state.close_cause) for name in owed]

    def owes_review(self, account: str) -> bool:
        return account in self.state.accounts and bool(self.state.accounts[account].close_due)

    @property
    def partition(self) -> int:
        return self.state.partition

    @property
    def sequence(self) -> int:
        """The number of the last output."""
        return self.state.sequence

    @property
    def halts(self) -> dict[tuple[str, str], bool]:
        """Those that stand, by scope and name. True of one that lets closing orders pass."""
        return self.state.halts

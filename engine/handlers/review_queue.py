"""Which accounts to review, and when.

None of it is journaled. After a recovery the first sweep visits every account, and finds it again.
"""

from collections import OrderedDict, deque
from collections.abc import Callable
from functools import partial
from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.handlers.reviews import is_clear, needs_review
from margingate.engine.handlers.trade_calls import Measurement, Refinement
from margingate.engine.messages.events import Event, Review
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.rules.open_calls import calling_day, past_due
from margingate.engine.rules.position_limits import is_calm

# It changes nothing, and only gives the caller a chance to serve others.
_PAUSE: Final = Review("", "")


class ReviewQueue:
    """Hands out the reviews that events have made due, and those that a sweep finds.

    No call looks at more than `slice_size` accounts. If there are more it returns `_PAUSE`, an
    empty review, so that the caller can serve others and then ask again.
    """

    def __init__(self, state: PartitionState, slice_size: int) -> None:
        self._state: Final = state
        self._slice_size: Final = slice_size
        # What must be done before the next input, in this order:
        self._rest: Event | None = None  # the next slice of a close or settlement
        self._searches: Final[deque[Callable[[], None]]] = deque()  # for accounts to make due
        self._due: Final[deque[Review]] = deque()
        self._closing: Final[OrderedDict[str, Account]] = OrderedDict()  # for their closing review
        self._last: Final[deque[Event]] = deque()  # what margin calls need
        self._waiting: Final[list[Refinement]] = []  # for the next sweep
        # A sweep looks for accounts that prices or the time have hurt.
        self._watched: list[Account] = []  # those that the ceilings did not clear
        self._epoch = -1  # of the market, at the last sweep of every account
        self._visits_all = False
        self._queue: list[Account] = []  # what the sweep under way visits
        self._place = self._end = 0
        self._cause = ""
        self._aged_on = ""  # the last day on which overdue calls were looked for
        self._past_due: Final[deque[Event]] = deque()  # for the sweep under way

    def _watch(self, account: Account) -> None:
        if not account.watched:
            account.watched = True
            self._watched.append(account)

    def follow(self, outcome: Outcome) -> None:
        """Take note of the accounts that the outcome has just changed.

        Those of a close or settlement are looked at only once the whole of it has been applied.
        """
        touched, size = self._state.touched, self._slice_size
        then = outcome.then
        if isinstance(then, Refinement) and then.waits:
            self._waiting.append(then)
        elif then is not None:
            self._last.append(then)
        if outcome.rest is not None:
            self._rest = outcome.rest
        if self._rest is None and outcome.sweeps is None and not self._searches:
            self._note(touched, outcome.urgent, not outcome.margin_waits)
        else:
            for start in range(0, len(touched), size):
                some = touched[start : start + size]
                note = partial(self._note, some, outcome.urgent, not outcome.margin_waits)
                self._searches.append(note)
        touched.clear()

    def _note(self, accounts: list[Account], cause: str | None, margin: bool) -> None:
        """Puts changed accounts on the watch list, unless the ceilings clear them.

        With a `cause`, those that may need an alert are also reviewed before the next input.
        `margin` says whether that review covers margin, or leaves it to the next sweep.
        """
        state = self._state
        last: Account | None = None
        for account in accounts:
            if account is last:
                continue
            last = state.holders.changed[account.name] = account
            if account.close_due:
                self._closing[account.name] = account
            clear = is_clear(account)
            if not clear:
                self._watch(account)
            if cause is not None and not (clear and is_calm(state.market, account.group)):
                self._due.append(Review(account.name, cause, margin))

    def next_due(self) -> Event | None:
        if self._rest is not None:
            rest, self._rest = self._rest, None
            return rest
        if self._searches:
            self._searches.popleft()()
            return _PAUSE
        if self._due:
            return self._due.popleft()
        if self._closing:
            name, account = self._closing.popitem(last=False)
            return Review(name, self._state.close_cause) if account.close_due else _PAUSE
        while self._last:
            event = self._last.popleft()
            if not isinstance(event, Measurement) or event.is_needed(self._state.market):
                return event
        return None

    def _newly_past_due(self, cause: str) -> list[Event]:
        today = calling_day(self._state.market)
        if today == self._aged_on:
            return []
        self._aged_on = today
        return past_due(self._state, cause)

    def sweep_calls(self) -> None:
        """Under the wall clock no `clock` event comes, so the day's first sweep does this."""
        self._past_due.extend(self._newly_past_due(""))

    def next_past_due(self) -> Event | None:
        return self._past_due.popleft() if self._past_due else None

    def sweep(self, cause: str) -> None:
        """Start a sweep, unless one is under way.

        An account that the ceilings cleared stays clear until a price leaves its band or terms
        change. Either moves the market's epoch, and only then is every account visited. One that
        its live plans cleared is passed over while prices stay in a band of its own.
        """
        if self._place < self._end:
            return
        self._cause, self._place = cause, 0
        self._last.extend([each for each in self._waiting if each.is_needed()])
        self._waiting.clear()
        self._state.market.round += 1
        self._visits_all = self._epoch != self._state.market.epoch
        self._epoch = self._state.market.epoch
        # Copying the list of all accounts would touch each, which after a fork copies its page.
        self._queue = self._state.opened if self._visits_all else self._watched
        self._end = len(self._queue)
        for account in self._watched:
            account.watched = False
        self._watched = []

    def next_swept(self) -> Review | None:
        """The sweep's next review, `_PAUSE` if this slice found none, or None at its end."""
        market = self._state.market
        for _ in range(self._slice_size):
            if self._place == self._end:
                return None
            account = self._queue[self._place]
            self._place += 1
            moved, band = False, account.cache.band
            if band is not None and band.holds():
                self._watch(account)
                if not self._visits_all:
                    continue
            elif not is_clear(account):
                self._watch(account)
                moved = needs_review(market, account, True)
            if moved or not is_calm(market, account.group):
                return Review(account.name, self._cause)
        return _PAUSE

    def sweep_now(self, cause: str) -> None:
        """Make due every review that a whole sweep would give."""
        self._last.extend(self._newly_past_due(cause))
        self._searches.append(partial(self._start_again, cause))

    def _start_again(self, cause: str) -> None:
        for account in self._queue[self._place : self._end]:
            self._watch(account)
        self._place = self._end
        self.sweep(cause)
        self._searches.append(partial(self._sweep_on, []))

    def _sweep_on(self, found: list[str]) -> None:
        review = self.next_swept()
        if review is not None and review.account:
            found.append(review.account)
        if self._place < self._end:
            self._searches.append(partial(self._sweep_on, found))
        else:
            # The watch list's order is lost in a recovery, and must not show in the alerts' ids.
            self._due.extend([Review(name, self._cause) for name in sorted(found)])

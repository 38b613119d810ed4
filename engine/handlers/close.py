"""The end of the trading day. Each account's margin call follows, in its review."""

from datetime import date
from functools import partial
from itertools import islice
from typing import Final

from margingate.engine.accounts.account import Account, ControlGroup
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base import calendar
from margingate.engine.base.reasons import Refusal
from margingate.engine.handlers.actions.steps import end_raised_limits
from margingate.engine.handlers.linked_orders import end_orders
from margingate.engine.handlers.settlements import forget_expiries
from margingate.engine.handlers.slices import Steps, no_step
from margingate.engine.messages.events import Close
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.records.changes import (
    AccountsDue,
    DayClosed,
    ExercisesSet,
    SeriesTidied,
)
from margingate.engine.rules.large_positions import report_large_position
from margingate.engine.rules.market_makers import quoted_roots, report_quoting
from margingate.engine.rules.position_reports import ClosingPosition, reportable_underlyings
from margingate.engine.rules.position_sides import BEARISH, BULLISH
from margingate.engine.rules.reporting_threshold import report_threshold
from margingate.engine.rules.time_in_force import ends_at_close

_ACCOUNTS_MARKED_IN_A_STEP: Final = 16
_SERIES_TIDIED_IN_A_STEP: Final = 16


def _tidy(expiries: list[str], is_last: bool, out: Outcome) -> None:
    out.changes.append(SeriesTidied(expiries, is_last))


class DayClose:
    """One `close`. Building it raises Refusal if that day can't be closed yet."""

    def __init__(self, state: PartitionState, close: Close, wall: bool) -> None:
        market, rules = state.market, state.market.rules
        day = close.day or market.today
        # A replay may close days without moving its clock, but one half a year ahead is a slip.
        if (day - market.today).days > (0 if wall else 180) and (wall or state.now):
            # Closing a day early would leave it, and every day before it, without a close.
            raise Refusal("not_permitted", f"{day} has not begun; today is {market.today}")
        self.state: Final = state
        self.day: Final[date] = day
        self.next_day: Final = calendar.next_business_day(day, rules.closures).isoformat()
        self.cause: Final = close.id
        self.is_new: Final = day.isoformat() > market.last_close
        first_counted = calendar.business_days_back(day, rules.terms.exercise_days, rules.closures)
        self.exercises_from: Final = first_counted.isoformat()

    def steps(self) -> Steps:
        """A day that is closed already only has its accounts swept, as by a `clock`."""
        state, market = self.state, self.state.market
        if self.is_new:
            for account in state.accounts.values():
                yield partial(self._end_orders, account)
                for root in quoted_roots(account):
                    yield partial(report_quoting, market, account, root, self.day, self.cause)
            for group in state.groups.values():
                for underlying in reportable_underlyings(market, group):
                    yield partial(self._report_positions, group, underlying)
                yield partial(self._forget_exercises, group)
            unmarked = iter(state.accounts)
            while names := list(islice(unmarked, _ACCOUNTS_MARKED_IN_A_STEP)):
                yield partial(self._mark, names)
            yield self._close
            yield from self._tidying_steps()
        yield self._sweep

    def _tidying_steps(self) -> Steps:
        """One step for every 16 series, so that a slice holds about as much work as any other.

        An expiry is tidied whole. One with 160 instruments is followed by nine empty steps.
        """
        market = self.state.market
        names: list[str] = []
        work = 0
        for root in list(market.by_root):
            for expiry in [each for each in market.by_root[root] if each.is_option]:
                work += 1 + len(expiry.instruments)
                has_ended = expiry.last_day <= market.today or expiry.settled
                if has_ended or expiry.instruments or not expiry.rows:
                    names.append(expiry.name)
                while work >= _SERIES_TIDIED_IN_A_STEP:
                    yield partial(_tidy, names, False) if names else no_step
                    names, work = [], work - _SERIES_TIDIED_IN_A_STEP
        yield partial(_tidy, names, True)

    def _end_orders(self, account: Account, out: Outcome) -> None:
        orders = [
            each
            for each in account.working.values()
            if ends_at_close(each, self.day, self.next_day)
        ]
        end_orders(account, orders, out)
        if account.expired or account.unexercised:
            forget_expiries(self.state.market, account, out)

    def _report_positions(self, group: ControlGroup, underlying: str, out: Outcome) -> None:
        market = self.state.market
        for side in (BULLISH, BEARISH):
            held = ClosingPosition(group, market.chain(underlying), side, self.day, self.cause)
            report_large_position(market, held, out)
            report_threshold(market, held, out)

    def _forget_exercises(self, group: ControlGroup, out: Outcome) -> None:
        """Journals of format 1 counted exercises by group, and not by account."""
        for underlying, side, day in group.exercised:
            if day < self.exercises_from:
                out.changes.append(ExercisesSet("", underlying, side, day, 0, group.name))

    def _mark(self, names: list[str], out: Outcome) -> None:
        """Marks those accounts as due for their closing review, which makes any margin call."""
        day, remembered = self.day.isoformat(), self.state.market.memory_from
        out.changes.append(AccountsDue(names, day, self.exercises_from, remembered))

    def _close(self, out: Outcome) -> None:
        day, remembered = self.day.isoformat(), self.state.market.memory_from
        end_raised_limits(self.state.market, day, out)
        out.changes.append(DayClosed(day, self.cause, remembered, marks_accounts=False))

    def _sweep(self, out: Outcome) -> None:
        out.sweeps = self.cause

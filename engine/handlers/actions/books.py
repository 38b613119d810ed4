"""Puts an account's positions, and all that counts them, in the terms that follow an action."""

from typing import Final

from margingate.engine.accounts.account import Account, ControlGroup
from margingate.engine.accounts.booked import Execution, booked_by, oldest_first
from margingate.engine.accounts.lapsed import assumed_value, counts_as_settled
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import NO_PRICE, ONE, divide_up
from margingate.engine.base.quantities import exactly
from margingate.engine.base.symbols import parse_symbol
from margingate.engine.handlers.actions.earlier_terms import note_order
from margingate.engine.handlers.booking import Booking, within
from margingate.engine.handlers.linked_orders import end_orders
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.prices.actions import CorporateAction, Restatement
from margingate.engine.records import changes as c


class ActionBooking:
    """One action's work on accounts and groups. `stock` is what it makes of the stock."""

    def __init__(self, state: PartitionState, action: CorporateAction, stock: Restatement) -> None:
        self.state: Final = state
        self.action: Final = action
        self.stock: Final = stock
        self._chain: Final = state.market.chain(action.symbol)
        self._restated: Final[dict[str, Restatement | None]] = {}

    def _of(self, symbol: str) -> Restatement | None:
        if symbol not in self._restated:
            self._restated[symbol] = self.action.restated(parse_symbol(symbol))
        return self._restated[symbol]

    def restate_account(self, account: Account, out: Outcome) -> None:
        out.urgent = self.action.id
        if account.book(self._chain) is not None:
            self._end_orders(account, out)
            self._restate_holdings(account, out)
        name = account.name
        for symbol, qty in self._counts(account.escrow).items():
            out.changes.append(c.EscrowSet(name, symbol, qty))
        for symbol, qty in self._counts(account.unexercised).items():
            out.changes.append(c.UnexercisedSet(name, symbol, qty))
        self._restate_exercises(account.exercised, name, "", out)
        if self.action.symbol in account.locates:
            self._restate_locates(account, out)
        if account.expired:
            self._forget_expired(account, out)

    def _counts(self, counts: dict[str, int]) -> dict[str, int]:
        """The counts of contracts that change, with 0 for each symbol that is given up."""
        moved = [(symbol, change) for symbol in counts if (change := self._of(symbol)) is not None]
        after = {symbol: 0 for symbol, _ in moved}
        for symbol, change in moved:
            text = change.symbol.text
            after[text] = after.get(text, counts.get(text, 0)) + change.quantity(counts[symbol])
        return after

    def _end_orders(self, account: Account, out: Outcome) -> None:
        """The exchanges cancel them. A fill that is still on its way is in the old terms."""
        orders = [
            order
            for order in account.working.values()
            if any(self._of(leg.instrument.symbol) is not None for leg in order.legs)
        ]
        end_orders(account, orders, out)
        for order in orders:
            for leg in order.legs:
                id, symbol = order.request.id, leg.instrument.symbol
                note_order(self.state, account.name, id, symbol, self.action.number - 1, out)

    def _restate_holdings(self, account: Account, out: Outcome) -> None:
        market = self.state.market
        booking = Booking(market, account)
        for holding in [h for h in account.holdings() if h.instrument.chain is self._chain]:
            instrument = holding.instrument
            if self._of(instrument.symbol) is not None:
                if holding.is_held():
                    booking.holding(instrument)
            elif holding.qty and instrument.is_option and counts_as_settled(instrument):
                # It delivered the stock as it was, so that must be booked now, to be restated.
                value = assumed_value(market, instrument)
                booking.amend(instrument, booking.expire(instrument, value))
        moved = [(e, change) for e in booking.holdings.values() if (change := self._of(e.symbol))]
        for entry, _ in moved:
            booking.holdings[entry.symbol] = c.HoldingSet(
                account.name, entry.symbol, 0, NO_PRICE, 0, 0, 0
            )
        for entry, change in moved:
            self._add(booking.holding(market.named(change.symbol.text)), entry, change)
        booking.post(out)

    def _add(self, to: c.HoldingSet, entry: c.HoldingSet, change: Restatement) -> None:
        early = self._traded_early(entry.account) if entry.symbol == self.action.symbol else 0
        held = change.quantity(entry.qty * ONE + entry.fraction - early) + early
        to.qty, to.fraction = divmod(to.qty * ONE + to.fraction + held, ONE)
        opened = to.opened_today + (
            entry.opened_today if early else change.quantity(entry.opened_today)
        )
        to.opened_today = within(opened, to.qty)
        to.unvalued += change.quantity(entry.unvalued)
        if entry.own_mark != NO_PRICE:
            to.own_mark, to.own_marked_at = change.price(entry.own_mark), entry.own_marked_at
            to.own_reference = self.stock.price(entry.own_reference)

    def _traded_early(self, account: str) -> int:
        """The stock, in millionths, that it traded in the new terms before the event came."""
        action, total = self.action, 0
        if not action.late_from:
            return 0
        for _, latest in booked_by(self.state.booked, account, action.late_from):
            for each in oldest_first(latest):
                stands = isinstance(each, Execution) and not each.busted
                is_early = stands and action.was_traded_early(each.day, each.price)
                if is_early and each.symbol == action.symbol:
                    total += exactly(each.qty, each.overstated)
        return total

    def _restate_locates(self, account: Account, out: Outcome) -> None:
        """Part of a share is not located, but is used."""
        action, name = self.action, account.name
        located, marked, opened = [n * action.after for n in account.locates[action.symbol]]
        marked, opened = divide_up(marked, action.before), divide_up(opened, action.before)
        out.changes.append(c.LocateSet(name, action.symbol, 0, 0, 0))
        out.changes.append(
            c.LocateSet(name, action.new_symbol, located // action.before, marked, opened)
        )

    def _forget_expired(self, account: Account, out: Outcome) -> None:
        """An expiry can't be worked out again once its root has another deliverable."""
        roots = [each.root for each in self.action.classes if each.new_deliverable]
        for symbol in account.expired:
            if parse_symbol(symbol).root in roots:
                out.changes.append(c.ExpiredSet(account.name, symbol, None))

    def _restate_exercises(
        self, exercised: dict[tuple[str, int, str], int], account: str, group: str, out: Outcome
    ) -> None:
        old, new = self.action.symbol, self.action.new_symbol
        for (underlying, side, day), shares in exercised.items():
            if underlying == old:
                out.changes.append(c.ExercisesSet(account, old, side, day, 0, group))
                after = self.stock.quantity(shares)
                out.changes.append(c.ExercisesSet(account, new, side, day, after, group))

    def restate_group(self, group: ControlGroup, out: Outcome) -> None:
        """What has been alerted or reported stays so, and is not taken for something new."""
        old, new = self.action.symbol, self.action.new_symbol
        self._restate_exercises(group.exercised, "", group.name, out)
        for figure, value in group.reported.items():
            if figure.underlying == old:
                after = value if figure.figure == "large_position" else self.stock.quantity(value)
                out.changes.append(c.ReportedSet(group.name, figure, None))
                out.changes.append(
                    c.ReportedSet(group.name, figure._replace(underlying=new), after)
                )
        for alert in sorted(group.alerts) if old != new else []:
            if alert.symbol == old:
                out.changes.append(c.AlertSet("", group.name, alert, False))
                out.changes.append(c.AlertSet("", group.name, alert._replace(symbol=new), True))

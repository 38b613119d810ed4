"""An account's live books, added up for one question."""

from typing import Final

from margingate.engine.accounts.account import Account, Book
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import FINE_CENT, ONE, cents_down, cents_up
from margingate.engine.margin.method import Figures
from margingate.engine.margin.strategy.formulas.schedules import INITIAL, MAINTENANCE
from margingate.engine.margin.strategy.live.book import (
    LiveBook,
    close_need,
    is_permitted,
    is_plain_order,
    reserved,
)
from margingate.engine.margin.strategy.live.plan import BookPlan
from margingate.engine.margin.strategy.live.prices import MarketPrices
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.prices.market import Market

UNPROVEN: Final = -1


class LiveMargin:
    """`schedule` is the one that the account's orders are judged on. Amounts are in millionths.

    `methods.live_margin` makes one for each question.
    """

    def __init__(self, market: Market, account: Account, schedule: Schedule) -> None:
        self.market: Final = market
        self.account: Final = account
        self.schedule: Final = schedule
        self.prices: Final = MarketPrices(market, account)
        self.books: Final[list[LiveBook]] = []
        self.order: WorkingOrder | None = None  # a new one that is counted too
        self.uses_close_plans = False
        self.held_before = self.unpermitted_before = 0  # by its book's close plan, without it

    def remark(self) -> bool:
        """False if the account has something that only a full valuation can follow."""
        account = self.account
        if account.escrow or account.baskets:
            return False
        for book in account.books:
            live = self._live(book)
            if not live.remark(self.prices):
                return False
            self.books.append(live)
        return True

    def follow_orders(self) -> bool:
        """Counts the working orders. False as for `remark`."""
        for book in self.books:  # noqa: SIM110 (a loop compiles to less)
            if not book.follow_orders(self.prices):
                return False
        return True

    def meets_requirement(self) -> bool:
        """Whether the plans prove an excess of zero or more, working orders apart."""
        room = self.account.cash * ONE
        for book in self.books:
            room -= book.charge + FINE_CENT
            if book.standing is None or book.standing.unpermitted:
                return False
        return room >= 0 or Totals(self.account.cash, self.close_plans()).least_excess() >= 0

    def _live(self, book: Book) -> LiveBook:
        live = book.cache.sums
        if isinstance(live, LiveBook) and live.stands():
            return live
        for holding in book.holdings.values():
            reference = holding.instrument.reference
            break
        made = LiveBook(book, reference, self.schedule, self.prices)
        book.cache.sums = made
        return made

    def suppose(self, order: WorkingOrder) -> bool:
        """Counts a new order too, and puts its book first. False as for `remark`."""
        first = order.legs[0].instrument
        for leg in order.legs:
            if leg.instrument.chain is not first.chain:
                return False
        if not is_plain_order(order, self.schedule, self.prices):
            return False
        books, place = self.books, 0
        while place < len(books) and books[place].chain is not first.chain:
            place += 1
        if place == len(books):
            books.append(LiveBook(None, first.reference, self.schedule, self.prices))
            books[place].remark(self.prices)
        books[0], books[place] = books[place], books[0]
        books[0].suppose(order, self.prices)
        self.order = order
        return True

    def floor(self) -> int:
        """A proven floor under the excess, whichever orders fill. Negative if there is none at 0.

        Each book counts by the better of its two plans, but no more close plans are made than the
        proof takes. If it fails, every book has its close plan.
        """
        room, unpermitted = self.account.cash * ONE, 0
        for book in self.books:
            room -= book.standing_need()
            unpermitted += 0 if is_permitted(book.standing) else 1
        for place, book in enumerate(self.books):
            if room >= 0 and not unpermitted:
                break
            self.uses_close_plans = True
            plan, order = book.close_plan_with_orders(self.prices), self.order
            if place == 0 and order is not None:
                self.held_before = reserved(plan)
                self.unpermitted_before = 0 if plan.claims is None else plan.claims.unpermitted
                book.suppose_closely(order, [*plan.beside(order), order], self.prices)
            saving = book.standing_need() - close_need(plan)
            if is_permitted(plan) and not is_permitted(book.standing):
                room, unpermitted = room + saving, unpermitted - 1
            elif is_permitted(plan) and saving > 0:
                room += saving
        return UNPROVEN if unpermitted else cents_down(room)

    def close_plans(self) -> list[BookPlan]:
        """Their claims are up to date only once `floor` has failed."""
        return [book.close_plan(self.prices) for book in self.books]

    def maintenance_plans(self) -> list[BookPlan]:
        """Maintenance differs from initial margin only where stock is."""
        plans = self.close_plans()
        for place, book in enumerate(self.books if self.schedule is INITIAL else []):
            if any(lot.is_stock for lot in plans[place].pairing.lots):
                plans[place] = BookPlan(book.chain, book.held, MAINTENANCE, self.prices, True)
        return plans

    def is_permitted(self) -> bool:
        return all(is_permitted(book.close) for book in self.books)

    def has_one_cancels_other(self) -> bool:
        """Such orders in different books hold only the worst, so the books' sum is too much."""
        account, order = self.account, self.order
        if order is not None and order.one_of != order.amend_group:
            return True
        return account.linked_orders > 0 and account.orders().has_one_cancels_other()

    def marks(self) -> dict[str, int]:
        """The prices under the close plans, for the audit trail."""
        marks: dict[str, int] = {}
        for book in self.books:
            marks[book.reference.symbol] = book.reference.mark
            if book.close is not None:
                for lot in book.close.pairing.lots:
                    marks[lot.leg.symbol] = lot.leg.mark
        return marks


class Totals:
    """Of some close plans, in millionths. The requirement is between `lowest` and `highest`."""

    def __init__(self, cash: int, plans: list[BookPlan]) -> None:
        self.equity = cash * ONE  # in fine units, as it is rounded only once
        self.lowest = self.highest = self.reserved = self.unpermitted = 0
        self.is_exact = True
        for plan in plans:
            self.equity += plan.equity
            self.lowest += cents_up(plan.lowest)
            self.highest += cents_up(plan.requirement)
            self.reserved += reserved(plan)
            self.unpermitted += plan.unpermitted
            self.is_exact = self.is_exact and plan.lowest == plan.requirement

    def least_excess(self) -> int:
        return cents_down(self.equity) - self.highest

    def most_excess(self) -> int:
        return cents_down(self.equity) - self.lowest

    def figures(self) -> Figures:
        return Figures(cents_down(self.equity), self.highest, self.is_exact)

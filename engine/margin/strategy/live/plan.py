"""One book's pairs and claims at one set of prices, kept in step with its working orders."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.margin.portfolio import OpenOrder
from margingate.engine.margin.strategy.holds.choices import OrderChoice
from margingate.engine.margin.strategy.holds.claims import Claims
from margingate.engine.margin.strategy.live.prices import MarketPrices
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.margin.strategy.pairing.search import Search
from margingate.engine.margin.strategy.surcharges import surcharge
from margingate.engine.optimizer.candidates import Schedule
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.instrument import Chain


@mypyc_attr(acyclic=True)
class _Alternatives:
    """The `working` orders that share a `one_of`.

    `claimed` are those that the claims now count. They differ while a new order is being tried.
    """

    def __init__(self) -> None:
        self.working: Final[list[WorkingOrder]] = []
        self.claimed: list[WorkingOrder] = []
        self.left: list[int] = []  # of each leg of those, when it was counted
        self.choices: Final[list[OrderChoice]] = []

    def counts(self, orders: list[WorkingOrder]) -> bool:
        if len(orders) != len(self.claimed):
            return False
        place = 0
        for index, order in enumerate(orders):
            if order is not self.claimed[index]:
                return False
            for leg in order.legs:
                if leg.left != self.left[place]:
                    return False
                place += 1
        return True


@mypyc_attr(acyclic=True)
class BookPlan:
    """`requirement`, `equity` and the proven `lowest` requirement are at the prices it was made at.

    `changed` lists the orders that have been placed, resized or ended since it last followed them.
    """

    def __init__(
        self,
        chain: Chain,
        held: list[Holding],
        schedule: Schedule,
        prices: MarketPrices,
        is_close: bool,
    ) -> None:
        self.chain: Final = chain
        pairing = Pairing([prices.held(holding) for holding in held], schedule)
        search = Search(pairing)
        if is_close:
            search.tighten_for_a_plan()
        pairing.keep()
        self.pairing: Final = pairing
        self.requirement: Final = pairing.requirement
        self.equity: Final = pairing.equity
        self.unpermitted: Final = pairing.unpermitted
        self.lowest: Final = min(search.lowest, pairing.requirement)
        self.changed: Final[list[WorkingOrder]] = []
        self.claims: Claims | None = None  # until the book has had an order
        self._is_close: Final = is_close
        self._by_one_of: Final[dict[int, _Alternatives]] = {}
        self._ranks: Final[dict[WorkingOrder, int]] = {}
        self._next_rank = 0

    def legs(self) -> list[Leg]:
        return [lot.leg for lot in self.pairing.lots]

    def is_far_behind(self) -> bool:
        """Whether it would be less work to make the plan again than to follow its orders."""
        return len(self.changed) > len(self._ranks) + 16

    def follow(self, prices: MarketPrices) -> None:
        """Brings the claims' orders up to date. They are weighed by `Claims.update`."""
        for order in self.changed:
            alternatives = self._alternatives(order)
            works = prices.account.working.get(order.request.id) is order
            if works and order not in alternatives.working:
                alternatives.working.append(order)
                self._rank(order)
            elif not works:
                self._ranks.pop(order, None)
                if order in alternatives.working:
                    alternatives.working.remove(order)
        for order in self.changed:
            alternatives = self._alternatives(order)
            self._count(alternatives, alternatives.working, prices)
            if not alternatives.working:
                del self._by_one_of[order.one_of]
        self.changed.clear()

    def beside(self, order: WorkingOrder) -> list[WorkingOrder]:
        """The working orders of which either one, or this new order, can fill."""
        return self._alternatives(order).working

    def suppose(
        self, order: WorkingOrder, orders: list[WorkingOrder], prices: MarketPrices
    ) -> None:
        """Counts `orders` in place of a new order's alternatives, until the next `follow`."""
        self._rank(order)
        self._count(self._alternatives(order), orders, prices)
        if not self.changed:
            self.changed.append(order)

    def choice_of(self, order: WorkingOrder) -> OrderChoice:
        return self._alternatives(order).choices[0]

    def _rank(self, order: WorkingOrder) -> None:
        """Two apart, to leave room for the legs of an order that lag behind its others."""
        if order not in self._ranks:
            self._ranks[order] = self._next_rank
            self._next_rank += 2

    def _alternatives(self, order: WorkingOrder) -> _Alternatives:
        found = self._by_one_of.get(order.one_of)
        if found is None:
            found = self._by_one_of[order.one_of] = _Alternatives()
        return found

    def _count(
        self, alternatives: _Alternatives, orders: list[WorkingOrder], prices: MarketPrices
    ) -> None:
        if alternatives.counts(orders):
            return
        claims = self.claims
        if claims is None:
            claims = self.claims = Claims(self.pairing, not self._is_close)
        while alternatives.choices:
            claims.remove(alternatives.choices.pop())
        alternatives.claimed, alternatives.left = orders.copy(), []
        parts: list[OpenOrder] = []
        ranks: list[int] = []
        for order in orders:
            for leg in order.legs:
                alternatives.left.append(leg.left)
            for part in prices.remainder(order):
                if self._take_own_legs(part):
                    parts.append(part)
                    ranks.append(self._ranks[order] + (1 if part.one_of < 0 else 0))
        alternatives.choices.extend(claims.add_all(parts, ranks))

    def _take_own_legs(self, order: OpenOrder) -> bool:
        """Leaves the order only its legs in this book, surcharged. False if it has none."""
        for place in range(len(order.legs) - 1, -1, -1):
            part = order.legs[place]
            if part.underlying == self.chain.underlying:
                part.surcharge = surcharge(part, self.pairing.schedule)
            else:
                del order.legs[place]
        return bool(order.legs)

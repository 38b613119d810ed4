"""The closing orders that cure an account's deficit for the least value traded."""

from typing import Final

from margingate.engine.accounts import marks
from margingate.engine.accounts.account import Account
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.base.money import (
    CENT,
    NO_PRICE,
    ONE,
    cents_down,
    cents_up,
    divide_up,
    dollars,
)
from margingate.engine.base.quantities import toward_zero
from margingate.engine.base.symbols import parse_symbol
from margingate.engine.margin.method import Method
from margingate.engine.messages.encode import Fields, number
from margingate.engine.messages.events import Order, OrderLeg
from margingate.engine.optimizer.solver import Least
from margingate.engine.prices.market import Market
from margingate.engine.queries.cure_figures import Closable, Excesses
from margingate.engine.queries.cure_orders import CurePlanner, Plan
from margingate.engine.queries.cure_search import CureSearch
from margingate.engine.rules.halts import names_of

_MOST_POSITIONS: Final = 200
_MOST_SEARCHES: Final = 3


def _limit(market: Market, holding: Holding, crosses: bool) -> int:
    """The mark, or if it `crosses` the far side of a current quote. Then the next tick beyond."""
    instrument, buys = holding.instrument, holding.qty < 0
    price = marks.held_mark(market, holding)
    far = instrument.ask if buys else instrument.bid
    if crosses and far != NO_PRICE and not marks.has_old_quote(market, instrument):
        price = max(price, far) if buys else min(price, far)
    tick = instrument.product.ticks.at(price) if instrument.is_option else 0
    tick = tick or (CENT if price >= ONE or instrument.is_option else CENT // 100)
    return max(1, divide_up(price, tick)) * tick if buys else price // tick * tick


def _worth(market: Market, holding: Holding) -> int:
    return abs(holding.qty) * holding.instrument.multiplier * marks.held_mark(market, holding)


class CureProblem(CurePlanner):
    """Once it is solved, the answer is in `fields`."""

    def __init__(self, state: PartitionState, account: Account, basis: str) -> None:
        super().__init__(state, account, basis)
        self.left_out: Final[list[str]] = []  # positions that no order could close now
        self.fields: Fields | None = None
        self._considers_all: Final = len(account.positions()) <= _MOST_POSITIONS

    def _closable(self, method: Method, holding: Holding) -> Closable | None:
        instrument, market = holding.instrument, self.copy.market
        is_halted = any(self.copy.halts.get(("root", x)) is False for x in names_of(instrument))
        if instrument.expired or is_halted or not instrument.is_priced():
            self.left_out.append(instrument.symbol)
            return None
        for crosses in (True, False):
            price = _limit(market, holding, crosses)
            if not price:
                return None  # nobody bids for it, and it costs no margin to keep
            leg = OrderLeg(parse_symbol(instrument.symbol), holding.qty < 0, 1, price)
            order = self.examined(Order("cure", self.name, [leg], None))[0]
            if not any(reason.code == "price_collar" for reason in order.reasons):
                break
        unit, size = method.open_order(order), abs(toward_zero(holding.exactly()))
        value = price * instrument.multiplier
        return Closable(instrument.symbol, size, price, value, unit) if unit.legs else None

    def _positions(self, method: Method) -> list[Closable]:
        """Whole shares and contracts only. Of a very large account, those that are worth most."""
        market = self.copy.market
        held = [each for each in self.account().holdings() if toward_zero(each.exactly())]
        held.sort(key=lambda each: (-_worth(market, each), each.instrument.symbol))
        self.left_out.extend([each.instrument.symbol for each in held[_MOST_POSITIONS:]])
        found = [self._closable(method, each) for each in held[:_MOST_POSITIONS]]
        return [position for position in found if position is not None]

    def solve(self, least: Least | None = None) -> None:
        self.least = least
        self.begin()
        method = self.valued()
        deficit = max(0, -self.excess(method))
        if not deficit:
            self._conclude(0, Plan([]), 0, f"The account meets its {self.basis} requirement.")
            return
        self.cancel(list(self.account().working))
        positions = self._positions(method)
        self._find(method, positions, deficit)

    def _find(self, method: Method, positions: list[Closable], deficit: int) -> None:
        """The first search gives the floor, as each later one has a further condition.

        It searches again if the cure is rejected for deepening a shortfall of initial margin, or
        falls short because a fill marks what is left of a series that has no quote.
        """
        schedule, margin, spares_initial, floor = self.schedule_of(method), 0, False, 0
        plan: Plan | None = None
        for _ in range(_MOST_SEARCHES):
            search = CureSearch(Excesses(method, schedule, positions, margin, spares_initial, self))
            search.run()
            if search.best is None:
                break
            if plan is None and self._considers_all:
                floor = search.floor
            sizes = {each: size for each, size in zip(positions, search.best, strict=True) if size}
            plan = self.first_plan_that_passes(sizes)
            if plan.excess_after < 0:
                margin -= plan.excess_after
            elif plan.passes or spares_initial or schedule is method.schedule:
                break
            else:
                spares_initial = True
        if plan is None:
            self._conclude(deficit, None, 0, self._why_none(search, deficit))
        else:
            self._conclude(deficit, plan, floor, self._summary(deficit, plan, floor))

    def forgo(self) -> None:
        """It leaves no answer, as even a search without the solver is too long for the loop."""

    def _has_fractions(self) -> bool:
        return any(holding.fraction for holding in self.account().holdings())

    def _why_none(self, search: CureSearch, deficit: int) -> str:
        is_sure = search.is_proven() and self._considers_all and not self._has_fractions()
        text = "No closing orders can cure it." if is_sure else "No cure by closing was found."
        text += f" It needs a deposit of {dollars(deficit)}"
        if search.positions and -deficit < (flat := search.excesses.at_least(search.everything)):
            text += f", or of about {dollars(-flat)} with all its positions closed"
        return text + "."

    def _summary(self, deficit: int, plan: Plan, floor: int) -> str:
        if not plan.passes:
            return "The cheapest cure that was found has an order that the gateway would reject."
        if plan.excess_after < 0:
            return f"These orders leave {dollars(-plan.excess_after)} of the deficit."
        text = f"Filled at their limits, these orders cure the deficit of {dollars(deficit)}."
        if floor < plan.value:
            text += " A cheaper cure may exist"
            text += f", but none below {dollars(cents_down(floor * ONE))}." if floor else "."
        if plan.cancelled:
            text += f" First cancel the working orders {', '.join(plan.cancelled)}."
        return text

    def _conclude(self, deficit: int, plan: Plan | None, floor: int, text: str) -> None:
        if self.left_out:
            text += f" It leaves out {', '.join(self.left_out[:5])}"
            text += f" and {len(self.left_out) - 5} more." if len(self.left_out) > 5 else "."
        cured = plan is not None and plan.passes and plan.excess_after >= 0
        shown = plan or Plan([])
        self.fields = {
            "type": "cure",
            "account": self.name,
            "basis": self.basis,
            "deficit": number(deficit),
            "cured": cured,
            "least": cured and floor >= shown.value,
            "value": number(cents_up(shown.value * ONE)),
            "value_at_least": number(cents_down(floor * ONE)),
            "cancel": shown.cancelled,
            "orders": shown.orders,
            "excess_after": number(shown.excess_after) if shown.orders else None,
            "left_out": self.left_out,
            "text": text,
        }

"""The splits and renames that have happened, and what each made of a symbol, quantity or price.

They are numbered in order. A booked event notes how many it has seen, so that a bust can undo it in
today's terms. See docs/corporate-actions.md.
"""

from dataclasses import dataclass
from datetime import date
from typing import Final

from margingate.engine.base.money import CENT, NO_PRICE, divide_nearest
from margingate.engine.base.symbols import FUTURE, STOCK, Symbol, option_symbol, parse_symbol
from margingate.engine.base.times import NO_TIME


@dataclass(frozen=True)
class ClassChange:
    """What became of one root's options. Each contract became `contracts` of the new root."""

    root: str
    new_root: str
    multiplier: int
    new_multiplier: int
    contracts: int = 1
    new_deliverable: bool = False  # under the same root


class Restatement:
    """A symbol in later terms, and the ratios by which its quantity and its price changed."""

    def __init__(self, symbol: Symbol, more: tuple[int, int], dearer: tuple[int, int]) -> None:
        self.symbol: Final = symbol
        self.more: Final = more
        self.dearer: Final = dearer

    def quantity(self, amount: int) -> int:
        return divide_nearest(amount * self.more[0], self.more[1])

    def price(self, price: int) -> int:
        """A negative price stands for none, and stays as it is."""
        return price if price < 0 else divide_nearest(price * self.dearer[0], self.dearer[1])

    def earlier_price(self, price: int) -> int:
        return price if price < 0 else divide_nearest(price * self.dearer[1], self.dearer[0])

    def then(self, later: "Restatement") -> "Restatement":
        more = (self.more[0] * later.more[0], self.more[1] * later.more[1])
        dearer = (self.dearer[0] * later.dearer[0], self.dearer[1] * later.dearer[1])
        return Restatement(later.symbol, more, dearer)


def is_nearer(price: int, other: int, to: int) -> bool:
    """Whether `price` is off by a smaller factor than `other` is."""
    return max(price, to) * min(other, to) < max(other, to) * min(price, to)


@dataclass(frozen=True)
class CorporateAction:
    """`before` shares of `symbol` became `after` shares of `new_symbol`, at the time `at`."""

    number: int
    id: str
    content: str  # what an event sent again under this id must match
    symbol: str
    new_symbol: str
    before: int
    after: int
    at: int
    first_expiry: str  # series that expire earlier had expired already, and keep their terms
    classes: list[ClassChange]
    mark: int = NO_PRICE  # the stock's, in the new terms
    late_from: str = ""  # if the stock was trading in the new terms before the event came: the day
    # A forward split raises the exchange's limits until this date, while they stay as they were.
    limits_until: str = ""
    position_limit: int = 0

    def restated(self, symbol: Symbol) -> Restatement | None:
        """None for a symbol that it left alone, such as a future's."""
        if symbol.kind == STOCK and symbol.text == self.symbol:
            more = (self.after, self.before)
            return Restatement(parse_symbol(self.new_symbol), more, (self.before, self.after))
        expiry = symbol.expiry
        if expiry is None or symbol.kind == FUTURE or expiry.isoformat() < self.first_expiry:
            return None
        for each in self.classes:
            if each.root == symbol.root:
                was, now = each.multiplier, each.new_multiplier * each.contracts
                strike = symbol.strike
                if was != now:
                    strike = max(1, divide_nearest(strike * was, now * CENT)) * CENT
                text = option_symbol(each.new_root, expiry, symbol.kind, strike)
                return Restatement(parse_symbol(text), (each.contracts, 1), (was, now))
        return None

    def shows_in_a_price(self) -> bool:
        """Whether the ratio is so large that a price tells which terms it is in."""
        return 4 * max(self.before, self.after) >= 5 * min(self.before, self.after)

    def is_new_price(self, price: int) -> bool:
        """Whether a price of the stock, from about that time, is plainly in the new terms."""
        restated = divide_nearest(price * self.before, self.after)
        return self.mark > 0 and self.shows_in_a_price() and is_nearer(price, restated, self.mark)

    def was_traded_early(self, day: str, price: int) -> bool:
        """Whether a trade in the stock was in the new terms, though booked before the event."""
        return bool(self.late_from) and day >= self.late_from and self.is_new_price(price)


class CorporateActions:
    def __init__(self) -> None:
        self.by_id: Final[dict[str, CorporateAction]] = {}
        self.count = 0
        self.latest_at = NO_TIME
        # By number, under each ticker and root that it changed, and each ticker that it gave.
        self._by_name: Final[dict[str, dict[int, CorporateAction]]] = {}

    def add(self, action: CorporateAction) -> None:
        """It takes the place of any with the same id."""
        self.by_id[action.id] = action
        self.count, self.latest_at = max(self.count, action.number), max(self.latest_at, action.at)
        for name in {action.symbol, action.new_symbol, *[each.root for each in action.classes]}:
            self._by_name.setdefault(name, {})[action.number] = action

    def of(self, name: str) -> list[CorporateAction]:
        """Those that bear on a ticker or a root, oldest first."""
        found = self._by_name.get(name)
        return [] if found is None else [found[number] for number in sorted(found)]

    def since(self, symbol: Symbol, seen: int, day: str = "", price: int = 0) -> Restatement | None:
        """What those after the first `seen` have made of the symbol, or None if nothing.

        `day` and `price` are those of a trade in it, if there was one.
        """
        total: Restatement | None = None
        while later := [each for each in self.of(symbol.root) if each.number > seen]:
            action = later[0]
            seen, step = action.number, action.restated(symbol)
            is_early = (
                symbol.kind == STOCK and total is None and action.was_traded_early(day, price)
            )
            if step is not None and not is_early:
                total, symbol = step if total is None else total.then(step), step.symbol
        return total

    def since_booking(self, symbol: str, seen: int) -> Restatement | None:
        """As `since`, for a booked event's symbol. It is parsed only if any action has followed."""
        return None if seen == self.count else self.since(parse_symbol(symbol), seen)

    def since_expiry(self, stock: str, expiry: date) -> Restatement | None:
        """What has become of the stock since a series on it expired."""
        for action in self.of(stock):
            if action.symbol == stock and expiry.isoformat() < action.first_expiry:
                return self.since(parse_symbol(stock), action.number - 1)
        return None

    def seen_at(self, root: str, at: int) -> int:
        """How many of them something that was true at that time has seen."""
        for action in self.of(root):
            if at < action.at:
                return action.number - 1
        return self.count

    def history(self, ticker: str) -> list[CorporateAction]:
        """Those of the stock that has this ticker now, under any name, newest first."""
        found: list[CorporateAction] = []
        below = self.count + 1
        while earlier := [each for each in self.of(ticker) if each.number < below]:
            action = earlier[-1]
            if action.new_symbol != ticker:
                break  # the ticker was given up then, so what came before was another stock's
            found.append(action)
            ticker, below = action.symbol, action.number
        return found

    def limit_ratio(self, ticker: str, position_limit: int) -> tuple[int, int]:
        """By how much splits raise the stock's limits, so that nobody is put over them.

        A `position_limit` that has been restated since a split is taken to allow for it.
        """
        after = before = 1
        for action in self.history(ticker):
            if action.limits_until and action.position_limit == position_limit:
                after, before = after * action.after, before * action.before
        return after, before

    def former_names(self, ticker: str) -> list[str]:
        return [each.symbol for each in self.history(ticker) if each.symbol != each.new_symbol]

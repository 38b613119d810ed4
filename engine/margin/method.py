"""What every margin method answers, and how hard it may work for an answer."""

from typing import Final

from margingate.engine.grouping.kept import Kept
from margingate.engine.grouping.solver import Least, least
from margingate.engine.margin.ledger import Ledger, Trade, fill_points
from margingate.engine.margin.sheet import Sheet

# Three tiers of figures. The true requirement lies between the first two.
IN_HAND: Final = 0  # a lawful grouping, found without the solver
LOWEST: Final = 1  # a proven lower bound
SOLVED: Final = 2

# What to do when the bounds leave a question open.
ASK: Final = 0
SOLVE: Final = 1
FORGO: Final = 2


class NeedsSolver(Exception):
    pass


class Figures:
    """In millionths, rounded to the cent against the account."""

    def __init__(self, equity: int, requirement: int, exact: bool, unpermitted: int = 0) -> None:
        self.equity: Final = equity
        self.requirement: Final = requirement
        self.excess: Final = equity - requirement
        self.exact: Final = exact
        self.unpermitted: Final = unpermitted  # shares short that a cash account may not be


class Line:
    """One entry of a statement's `groups`."""

    def __init__(
        self, strategy: str, legs: dict[str, int], requirement: int, rule: str, arithmetic: str
    ) -> None:
        self.strategy: Final = strategy
        self.legs: Final = legs
        self.requirement: Final = requirement
        self.rule: Final = rule
        self.arithmetic: Final = arithmetic


class Holds:
    """What each working order holds, by its id. The sum bounds the loss of any mix of fills."""

    def __init__(self) -> None:
        self.amounts: Final[dict[str, int]] = {}
        self.reserved = 0
        self.unpermitted = 0  # as in `Figures`, and beyond what stands now
        # The worst loss of any mix that the last order makes worse. Its hold can be zero only
        # because another order could do more harm, and that one need not fill.
        self.at_stake = 0

    def add(self, id: str, amount: int) -> None:
        self.amounts[id] = self.amounts.get(id, 0) + amount
        self.reserved += amount


def chains(trades: list[Trade]) -> list[list[Trade]]:
    """The trades, with those that replace each other together."""
    by_chain: dict[int, list[Trade]] = {}
    for trade in trades:
        if trade.legs:
            by_chain.setdefault(trade.chain, []).append(trade)
    return list(by_chain.values())


class Method:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet: Final = sheet
        self.effort = ASK
        self.least: Least = least
        self.rationed = False  # whether a figure fell back on its bound for want of the solver
        self.solved: Final[dict[tuple[str, int], Kept]] = {}  # for the account to keep

    def figures(self, ledger: Ledger, schedule: int, tier: int) -> Figures:
        raise NotImplementedError

    def tighten(self, ledger: Ledger, schedule: int) -> bool:
        """Work a little more on both bounds, if there is any more to do without the solver."""
        return False

    def is_below(self, ledger: Ledger, schedule: int, excess: int) -> bool:
        """Whether the bounds prove a lower excess. They are tightened only as far as that takes."""
        while self.figures(ledger, schedule, IN_HAND).excess < excess:
            if self.figures(ledger, schedule, LOWEST).excess < excess:
                return True
            if not self.tighten(ledger, schedule):
                break
        return False

    def holds(self, trades: list[Trade], tier: int, hedged: bool) -> Holds:
        """Measured from the sheet's own `figures` of that tier. `hedged` looks for lower ones."""
        raise NotImplementedError

    def lines(self, ledger: Ledger, schedule: int, tier: int) -> list[Line]:
        raise NotImplementedError

    def lines_with(self, symbols: set[str], ledger: Ledger, schedule: int, tier: int) -> list[Line]:
        """Only those that hold one of the symbols."""
        return [line for line in self.lines(ledger, schedule, tier) if symbols & line.legs.keys()]

    def working_holds(self) -> Holds:
        """As a statement gives them. A lone order holds exactly its worst loss of excess."""
        sheet = self.sheet
        if len(sheet.working) != 1:
            return self.holds(sheet.working, SOLVED, True)
        trade, holds = sheet.working[0], Holds()
        worst = standing = self.figures(sheet.ledger, sheet.schedule, SOLVED).excess
        for units in self.fill_points(trade):
            after = sheet.ledger.after(trade, units)
            if self.figures(after, sheet.schedule, IN_HAND).excess < worst:
                worst = min(worst, self.figures(after, sheet.schedule, SOLVED).excess)
        holds.add(trade.id, standing - worst)
        return holds

    def may_solve(self) -> bool:
        if self.effort == ASK:
            raise NeedsSolver
        self.rationed = self.rationed or self.effort == FORGO
        return self.effort == SOLVE

    def fill_points(self, trade: Trade) -> list[int]:
        ledger = self.sheet.ledger
        points = fill_points(ledger, trade)
        for basket in self.sheet.baskets:
            points += [n for n in basket.turning_point(ledger, trade) if n not in points]
        return points

    def most_excess(self, ledger: Ledger, schedule: int) -> int:
        """The true excess, or without the solver a figure that is no less."""
        figures = self.figures(ledger, schedule, SOLVED)
        if self.rationed and not figures.exact:
            return self.figures(ledger, schedule, LOWEST).excess
        return figures.excess

    def shortfall(self, ledger: Ledger, schedule: int) -> Figures | None:
        """Figures that show a negative excess, if it is negative."""
        if self.is_below(ledger, schedule, 0):
            return self.figures(ledger, schedule, LOWEST)
        figures = self.figures(ledger, schedule, IN_HAND)
        if figures.excess < 0 and not figures.exact:
            figures = self.figures(ledger, schedule, SOLVED)
        return figures if figures.excess < 0 else None

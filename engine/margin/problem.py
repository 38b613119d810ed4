"""A question about one account's margin, which is put to the bounds before the solver."""

from typing import Final

from margingate.engine.changes import GroupingKept
from margingate.engine.grouping.solver import Least
from margingate.engine.margin.method import FORGO, SOLVE, Method, NeedsSolver
from margingate.engine.margin.net_capital import NetCapitalMethod
from margingate.engine.margin.scenarios import ScenarioMethod
from margingate.engine.margin.sheet import Sheet
from margingate.engine.margin.strategy import StrategyMethod
from margingate.engine.outcomes import Outcome, Problem
from margingate.engine.state.account import Account
from margingate.engine.state.firm import Firm


def method_for(sheet: Sheet) -> Method:
    if sheet.by_scenario:
        return ScenarioMethod(sheet)
    return StrategyMethod(sheet) if sheet.on_margin else NetCapitalMethod(sheet)


class MarginProblem(Problem):
    """A subclass works out its answer from the sheet alone, and keeps it in fields of its own."""

    def __init__(self, firm: Firm, account: Account, sheet: Sheet) -> None:
        self.sheet: Final = sheet
        self.method: Final = method_for(sheet)
        self.answered = False
        self._account: Final = account
        self._as_of: Final = (account.group.revision, firm.generation)

    def work(self) -> None:
        raise NotImplementedError

    def attempt(self) -> bool:
        """Whether it has been answered, by the bounds now or by the solver since it was posed."""
        if not self.answered:
            try:
                self.work()
            except NeedsSolver:
                return False
            self.answered = True
        return True

    def solve(self, least: Least | None = None) -> None:
        self.method.least = least or self.method.least
        self.method.effort = SOLVE
        self.attempt()

    def forgo(self) -> None:
        self.method.effort = FORGO
        self.attempt()

    def holds_for(self, firm: Firm, account: Account) -> bool:
        """Whether nothing but prices has changed since it was posed."""
        return account is self._account and self._as_of == (account.group.revision, firm.generation)

    def keep(self, out: Outcome) -> None:
        """Solved groupings make the next order's bounds, and so bear on its answer."""
        for (underlying, schedule), kept in self.method.solved.items():
            out.changes.append(GroupingKept(self._account.name, underlying, schedule, kept))
        out.marks = self.sheet.marks

"""The margin check: whichever orders fill, the excess stays at or above zero, or no lower."""

from typing import Final

from margingate.engine.grouping.legs import MAINTENANCE
from margingate.engine.margin import uncovered
from margingate.engine.margin.covers import with_baskets
from margingate.engine.margin.ledger import Ledger, Trade
from margingate.engine.margin.method import IN_HAND, LOWEST, SOLVED, Figures, Holds, Method
from margingate.engine.money import dollars
from margingate.engine.reasons import Reason
from margingate.engine.symbols import CALL

CASH_ACCOUNT_RULE: Final = "Cboe Rule 12.3(e)"
_MARGIN_RULE: Final = "Cboe Rule 12.3"
_MOST_LINES_QUOTED: Final = 3
# Below this many legs the solver is cheap, and holds are worth getting as low as they go.
_LARGE_BOOK_LEGS: Final = 9


class MarginCheck:
    """`others` are the working trades, but for those that this one `replaced`."""

    def __init__(
        self, method: Method, trade: Trade, others: list[Trade], replaced: list[Trade]
    ) -> None:
        self.method: Final = method
        self.sheet: Final = method.sheet
        self.trade: Final = trade
        self.others: Final = [other for other in others if other.legs]
        self.replaced: Final = replaced

    def _figures(self, ledger: Ledger, tier: int) -> Figures:
        return self.method.figures(ledger, self.sheet.schedule, tier)

    def _is_below(self, ledger: Ledger, excess: int) -> bool:
        return self.method.is_below(ledger, self.sheet.schedule, excess)

    def reason(self) -> Reason | None:
        if self._fits(hedged=False):
            return None
        reason = self._with_others() if self.others else self._alone()
        if reason is None and self.sheet.method == "strategy":
            reason = self._adds_uncovered_while_short()
        if reason is not None and self.method.rationed:
            text = " The group has used its share of the solver, so this is the safe estimate."
            return Reason(reason.code, reason.rule, reason.text + text)
        return reason

    def _fits(self, hedged: bool) -> bool:
        """Whether every order's hold fits the excess, on the grouping in hand."""
        standing = self._figures(self.sheet.ledger, IN_HAND)
        # In a cash account, covering a naked short can cost more than the short did.
        if standing.excess < 0 or (standing.unpermitted and not self.others):
            return False
        holds = self.method.holds([*self.others, *self.replaced, self.trade], IN_HAND, hedged)
        return holds.reserved <= standing.excess and not holds.unpermitted

    def _alone(self) -> Reason | None:
        points = self.method.fill_points(self.trade)
        for units in points:
            after = self.sheet.ledger.after(self.trade, units)
            reason = self._unpermitted(after) or self._worse_and_short(after, units)
            if reason is not None:
                return reason
        return None

    def _unpermitted(self, after: Ledger) -> Reason | None:
        if not self._figures(after, IN_HAND).unpermitted:
            return None
        added = self._figures(after, SOLVED).unpermitted
        added -= self._figures(self.sheet.ledger, SOLVED).unpermitted
        return _not_in_a_cash_account(added) if added > 0 else None

    def _worse_and_short(self, after: Ledger, units: int) -> Reason | None:
        before, filled = self.sheet.ledger, self._figures(after, IN_HAND)
        if filled.excess >= 0:
            return None
        proven = self._proven_short(after, units)
        if proven is not None:
            return proven
        # A grouping in hand may be stale, so "no lower than before" needs the bound on before.
        filled = self._figures(after, IN_HAND)
        if filled.excess >= 0 or self._is_below(before, filled.excess + 1):
            return None
        standing = self.method.most_excess(before, self.sheet.schedule)
        filled = self._figures(after, SOLVED)
        if filled.excess >= min(0, standing):
            return None
        return self._short(after, units, filled, SOLVED)

    def _proven_short(self, after: Ledger, units: int) -> Reason | None:
        if self._is_below(after, min(0, self._figures(self.sheet.ledger, IN_HAND).excess)):
            return self._short(after, units, self._figures(after, LOWEST), LOWEST)
        return None

    def _with_others(self) -> Reason | None:
        ledger, trade = self.sheet.ledger, self.trade
        if self.sheet.method != "cash":
            proven = self._proven_short(ledger.after(trade, trade.units), trade.units)
            if proven is not None:
                return proven
        worth_hedging = self.sheet.on_margin or not self._figures(ledger, IN_HAND).exact
        if worth_hedging and self._fits(hedged=True):
            return None
        if self.sheet.method == "strategy" and self._is_large_book():
            wanted = self.method.holds([*self.others, trade], IN_HAND, True).reserved
            if self._is_below(ledger, wanted):
                reason = self._beyond_holds(self._figures(ledger, LOWEST), IN_HAND)
                if reason is not None:
                    return reason
            elif self._fits(hedged=True):  # on the grouping that the bound may have improved
                return None
        standing = self._figures(ledger, SOLVED)
        if self.method.rationed and not self._figures(ledger, LOWEST).exact:
            return self._beyond_holds(standing, IN_HAND, False)
        return self._beyond_holds(standing, SOLVED)

    def _is_large_book(self) -> bool:
        ledger = self.sheet.ledger
        return any(len(ledger.legs(name)) >= _LARGE_BOOK_LEGS for name in self.trade.underlyings())

    def _beyond_holds(self, standing: Figures, tier: int, exact: bool = True) -> Reason | None:
        """An order passes if its hold fits the free excess, or, on `exact` figures, is zero."""
        holds = self.method.holds
        before = holds(self.others, tier, True)
        after = holds([*self.others, self.trade], tier, True)
        if after.unpermitted > before.unpermitted:
            return _not_in_a_cash_account(after.unpermitted - before.unpermitted)
        allowed = max(standing.excess, before.reserved) if exact else standing.excess
        if after.reserved <= allowed and after.at_stake > max(0, standing.excess):
            return self._at_stake(standing, after)
        if after.reserved <= allowed and self.replaced:
            # Until the exchange has answered either may fill, and they must share their claims.
            allowed = max(allowed, holds([*self.others, *self.replaced], tier, True).reserved)
            after = holds([*self.others, *self.replaced, self.trade], tier, True)
        return None if after.reserved <= allowed else self._over_held(standing, before, after)

    def _adds_uncovered_while_short(self) -> Reason | None:
        sheet = self.sheet
        added = uncovered.added(with_baskets(sheet.ledger, sheet.baskets), self.trade, self.others)
        if added is None:
            return None
        short = self.method.shortfall(sheet.ledger, sheet.schedule)
        free = 0 if short is None else short.excess
        if short is None and self.others:
            holds = self.method.holds(self.others, IN_HAND, True)
            free = self._figures(sheet.ledger, IN_HAND).excess - holds.reserved
            if free < 0:
                holds = self.method.holds(self.others, SOLVED, True)
                free = self._figures(sheet.ledger, SOLVED).excess - holds.reserved
        if free >= 0:
            return None
        underlying, kind, shares = added
        return Reason(
            "margin",
            _MARGIN_RULE,
            f"The account is {dollars(-free)} short of margin, so it may not add uncovered options."
            f" This order would add uncovered {'calls' if kind == CALL else 'puts'} on"
            f" {shares:,} shares of {underlying}.",
        )

    def _working(self, after: Ledger, tier: int) -> tuple[str, str]:
        """The rule and the arithmetic of the groups that the order's legs would stand in."""
        symbols = {part.leg.symbol for part in self.trade.legs}
        shown = self.method.lines_with(symbols, after, self.sheet.schedule, tier)
        if not shown:  # it only closes, so what matters is what it leaves behind
            names = self.trade.underlyings()
            symbols = {leg.symbol for name in names for leg in after.legs(name)}
            shown = self.method.lines_with(symbols, after, self.sheet.schedule, tier)
        shown.sort(key=lambda line: -line.requirement)
        text = ""
        for line in shown[:_MOST_LINES_QUOTED]:
            legs = ", ".join([f"{qty:+,} {symbol}" for symbol, qty in list(line.legs.items())[:6]])
            text += f" {line.strategy.replace('_', ' ').capitalize()} ({legs}): {line.arithmetic}."
        return shown[0].rule if shown else _MARGIN_RULE, text

    def _short(self, after: Ledger, units: int, filled: Figures, tier: int) -> Reason:
        rule, working = self._working(after, SOLVED if tier == SOLVED else IN_HAND)
        whole = self.trade.units
        fill = "Once filled" if units == whole else f"With {units:,} of its {whole:,} units filled"
        least = "at least " if tier == LOWEST and not filled.exact else ""
        standing = self._figures(self.sheet.ledger, IN_HAND)
        return Reason(
            "margin",
            rule,
            f"{fill}, the account would need {least}{dollars(filled.requirement)} of"
            f" {self._kind()} and have {dollars(filled.equity)} of equity:"
            f" {least}{dollars(-filled.excess)} short. Its excess now is"
            f" {'' if standing.exact else 'about '}{dollars(standing.excess)}.{working}",
        )

    def _over_held(self, standing: Figures, before: Holds, after: Holds) -> Reason:
        trade = self.trade
        rule, working = self._working(self.sheet.ledger.after(trade, trade.units), IN_HAND)
        count = len({other.id for other in self.others})
        return Reason(
            "margin",
            rule,
            f"The order would hold {dollars(after.reserved - before.reserved)} of {self._kind()}."
            f" The account's excess is {'' if standing.exact else 'at most '}"
            f"{dollars(standing.excess)}, and {dollars(before.reserved)} is held for"
            f" {count:,} working order{'' if count == 1 else 's'}:"
            f" {dollars(after.reserved - standing.excess)} short.{working}",
        )

    def _at_stake(self, standing: Figures, after: Holds) -> Reason:
        trade = self.trade
        rule, working = self._working(self.sheet.ledger.after(trade, trade.units), IN_HAND)
        return Reason(
            "margin",
            rule,
            f"With the working orders that could fill beside it, the order could take"
            f" {dollars(after.at_stake)} from an excess of {dollars(standing.excess)}.{working}",
        )

    def _kind(self) -> str:
        if self.sheet.method == "strategy":
            return "maintenance margin" if self.sheet.schedule == MAINTENANCE else "initial margin"
        if self.sheet.method == "cash":
            return "payment in full"
        return "portfolio margin" if self.sheet.method == "portfolio" else "haircut"


def _not_in_a_cash_account(shares: int) -> Reason:
    return Reason(
        "not_permitted",
        CASH_ACCOUNT_RULE,
        f"The order could leave the account short {shares:,} shares of stock or options without"
        " cover. A cash account may be short only a call covered by stock, a put secured by its"
        " strike, a contract under escrow, or within a European spread of one expiry.",
    )

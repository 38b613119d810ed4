"""`require_locate`: stock must be located before it is sold short (Regulation SHO Rule 203(b)).

Fills are counted in every account, so that the limit can be switched on during the day.
"""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.locates import Locate
from margingate.engine.accounts.working_order import WorkingLeg, WorkingOrder
from margingate.engine.base.money import ONE, grouped
from margingate.engine.base.reasons import Reason
from margingate.engine.base.symbols import STOCK
from margingate.engine.rules import position_effect
from margingate.engine.rules.position_effect import closes_too_much, others_trade

_RULE: Final = "Regulation SHO Rule 203(b)"
_MARKING_RULE: Final = "Regulation SHO Rule 200(g)"
NONE: Final = Locate(0, 0, 0)


def check_locates(account: Account, order: WorkingOrder) -> None:
    if account.profile.kind == "market_maker":
        return
    for place, leg in enumerate(order.legs):
        asked = order.request.legs[place]
        if leg.buys or leg.instrument.kind != STOCK:
            continue
        if asked.short or asked.effect == "open":
            if not asked.short:
                _must_be_marked(order, "The order would sell stock to open.")
            elif not leg.instrument.product.easy_to_borrow:
                _check_located(account, order, leg)
        elif not asked.effect and (text := closes_too_much(account, order, leg)):
            _must_be_marked(order, text)


def _must_be_marked(order: WorkingOrder, text: str) -> None:
    text += " A short sale must have the side sell_short."
    order.reasons.append(Reason(position_effect.CODE, _MARKING_RULE, text))


def _check_located(account: Account, order: WorkingOrder, leg: WorkingLeg) -> None:
    symbol = leg.instrument.symbol
    today = account.locates.get(symbol, NONE)
    marked = others_trade(account, order, leg, True)
    selling = others_trade(account, order, leg, None)
    long = max(0, account.exact_position(leg.instrument))
    used = max(today.marked * ONE + marked, today.opened * ONE + selling - long)
    if leg.left and used + leg.exactly_left() > today.located * ONE:
        text = (
            f"The account has located {today.located:,} shares of {symbol} today. Its short sales,"
            f" filled or working, take {grouped(used)}, and this order is for"
            f" {grouped(leg.exactly_left())}."
        )
        order.reasons.append(Reason("no_locate", _RULE, text))

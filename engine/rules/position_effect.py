"""How much of an order opens a position, and whether that agrees with its `effect`."""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.working_order import WorkingLeg, WorkingOrder
from margingate.engine.base.money import ONE, divide_up, grouped
from margingate.engine.base.reasons import MARKET_ACCESS, Reason

CODE: Final = "wrong_effect"


def opening(account: Account, order: WorkingOrder, leg: WorkingLeg, holding: Holding) -> int:
    """How much of the leg could open a position. Two orders can't both close the same contracts."""
    position = -holding.qty if leg.buys else holding.qty
    closable = position - (holding.buying if leg.buys else holding.selling)
    if holding.fraction or (position > 0 and closable < min(position, leg.left)):
        closable = -leg.signed(holding.exactly()) - others_trade(account, order, leg, None)
        return divide_up(max(0, leg.exactly_left() - max(0, closable)), ONE)
    return max(0, leg.left - max(0, closable))


def others_trade(account: Account, order: WorkingOrder, leg: WorkingLeg, short: bool | None) -> int:
    """The most that other orders could trade on that side of the leg's series, in millionths."""
    return account.orders().beside(order).most(lambda other: other.left_to_trade(leg, short))


def closes_too_much(account: Account, order: WorkingOrder, leg: WorkingLeg) -> str:
    """Says so, if the leg is for more than is left to close. A short sale claims no shares held."""
    if not leg.opening:
        return ""
    held = max(0, -leg.signed(account.exact_position(leg.instrument)))
    promised = min(held, others_trade(account, order, leg, False))
    if leg.exactly_left() <= held - promised:
        return ""
    text = (
        f"The order would {'buy' if leg.buys else 'sell'} {grouped(leg.exactly_left())}"
        f" {leg.instrument.symbol} to close, but the account is"
        f" {'short' if leg.buys else 'long'} {grouped(held)}"
    )
    return text + (f", and its working orders close {grouped(promised)}." if promised else ".")


def check_effect(account: Account, order: WorkingOrder) -> None:
    for place, leg in enumerate(order.legs):
        effect = order.request.legs[place].effect
        if effect and (text := _fault(account, order, leg, effect)):
            order.reasons.append(Reason(CODE, MARKET_ACCESS, text))
            return


def _fault(account: Account, order: WorkingOrder, leg: WorkingLeg, effect: str) -> str:
    if effect == "close":
        return closes_too_much(account, order, leg)
    against = -leg.signed(account.exact_position(leg.instrument))
    if against <= 0:
        return ""
    return (
        f"The order would {'buy' if leg.buys else 'sell'} {leg.instrument.symbol} to open, but the"
        f" account is {'short' if leg.buys else 'long'} {grouped(against)}, which it would close."
    )

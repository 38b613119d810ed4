"""Whether an account could carry the stock from its options that expire today."""

from margingate.engine.margin.ledger import Ledger, held, merged
from margingate.engine.margin.method import IN_HAND, SOLVED, Method
from margingate.engine.margin.sheet import Sheet
from margingate.engine.money import ONE, dollars
from margingate.engine.symbols import CALL


def _delivered(sheet: Sheet, ledger: Ledger) -> Ledger | None:
    """After the expiry, with every option in or near the money exercised.

    None unless that opens or adds to a position in stock.
    """
    if not sheet.delivering:
        return None
    cash, books, adds = ledger.cash, dict(ledger.books), False
    for underlying, legs in ledger.books.items():
        for leg in legs:
            stock = sheet.delivering.get(leg.symbol)
            if stock is None:
                continue
            books[underlying] = merged(books[underlying], leg, -leg.qty)
            sign = 1 if leg.kind == CALL else -1
            if sign * (leg.strike - stock.mark) * ONE <= sheet.terms.expiry_risk_band * stock.mark:
                shares = sign * leg.qty * leg.shares
                books[underlying] = merged(books[underlying], stock, shares)
                cash -= shares * leg.strike * ONE
        before, after = held(legs, underlying), held(books[underlying], underlying)
        adds = adds or not min(0, before) <= after <= max(0, before)
    return Ledger(cash, books, delivered=True) if adds else None


def _unpermitted(method: Method, ledger: Ledger) -> int:
    sheet = method.sheet
    if sheet.method != "cash" or not method.figures(ledger, sheet.initial, IN_HAND).unpermitted:
        return 0
    return method.figures(ledger, sheet.initial, SOLVED).unpermitted


def delivery_risk(method: Method, ledger: Ledger) -> str:
    """What the stock would do to the account, or "" if it could be carried."""
    after = _delivered(method.sheet, ledger)
    if after is None:
        return ""
    subject = "the stock from options that expire today in or near the money would"
    added = _unpermitted(method, after) - _unpermitted(method, ledger)
    if added > 0:
        return f"{subject} leave a cash account short {added:,} shares without cover."
    short = method.shortfall(after, method.sheet.initial)
    if short is None:
        return ""
    least = "" if short.exact else "at least "
    return (
        f"{subject} need {least}{dollars(short.requirement)} of margin against"
        f" {dollars(short.equity)} of equity: {least}{dollars(-short.excess)} short."
    )


def added_risk(method: Method, start: Ledger, filled: Ledger) -> str:
    """The risk in `filled`, unless it was at least as great at the `start`."""
    sheet, risk = method.sheet, delivery_risk(method, filled)
    before, after = _delivered(sheet, start), _delivered(sheet, filled)
    if not risk or before is None or after is None:
        return risk
    if _unpermitted(method, after) > _unpermitted(method, before):
        return risk
    schedule = sheet.initial
    if method.is_below(after, schedule, method.figures(before, schedule, IN_HAND).excess):
        return risk
    if method.is_below(before, schedule, method.figures(after, schedule, IN_HAND).excess + 1):
        return ""
    excess = method.figures(after, schedule, SOLVED).excess
    return risk if excess < min(0, method.most_excess(before, schedule)) else ""

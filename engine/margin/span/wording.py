"""How a statement or a rejection shows SPAN's figures."""

from typing import Final

from margingate.engine.accounts.fractions import quantities
from margingate.engine.base.money import dollars, percent
from margingate.engine.base.reasons import Reason
from margingate.engine.margin.method import Line
from margingate.engine.margin.span.book import (
    SpanBook,
    charge_outside,
    is_paid_in_full,
    widest_move,
)
from margingate.engine.margin.span.calculator import Risk
from margingate.engine.messages.encode import Fields
from margingate.engine.optimizer.legs import Leg, by_key
from margingate.engine.reference.span import SpanFile

_RULE: Final = "RG10-59"
_OUTSIDE_RULE: Final = "house rule on positions that the SPAN file lacks"


def no_contract(file: SpanFile | None, symbol: str) -> Reason:
    cause = "no SPAN file has been loaded"
    if file is not None:
        cause = f"the file of {file.day} lacks {symbol}"
    return Reason("no_price", _RULE, f"The account is margined by SPAN, and {cause}.")


def _arithmetic(code: str, risk: Risk) -> str:
    terms = f"the scan risk, {dollars(risk.scan)} in scenario {risk.worst_scenario},"
    if risk.intra:
        terms += f" plus {dollars(risk.intra)} for spreads between months,"
    if risk.delivery:
        terms += f" plus {dollars(risk.delivery)} for delivery,"
    if risk.credit:
        terms += f" less {dollars(risk.credit)} for spreads with other commodities,"
    return (
        f"{code}: the greater of {terms} and the short option minimum,"
        f" {dollars(risk.minimum)} = {dollars(risk.total)}"
    )


def _outside(leg: Leg) -> Line:
    charge = charge_outside(leg)
    basis = f"{percent(widest_move(leg))} of the value that it stands for"
    text = f"not in the SPAN file, so {'its whole value' if is_paid_in_full(leg) else basis}"
    return Line(
        "outside_span", quantities([leg]), charge, _OUTSIDE_RULE, f"{text} = {dollars(charge)}"
    )


def lines(name: str, book: SpanBook) -> list[Line]:
    members: dict[str, list[Leg]] = {}
    for leg in by_key(book.legs):
        if (contract := book.contracts.get(leg.symbol)) is not None:
            members.setdefault(contract.commodity.code, []).append(leg)
    found = [
        Line(name, quantities(members[code]), risk.total, _RULE, _arithmetic(code, risk))
        for code, risk in book.risks().items()
    ]
    return found + [_outside(leg) for leg in by_key(book.outside)]


def fields(file: SpanFile | None, book: SpanBook) -> Fields:
    return {
        "date": None if file is None else file.day,
        "currency": None if file is None else file.currency,
        "commodities": {code: risk.fields() for code, risk in book.risks().items()},
    }

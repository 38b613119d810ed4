"""What the desk surveys: who is near trouble, and which alerts still stand. It changes nothing."""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.alerts import Alert
from margingate.engine.api.engine import Engine
from margingate.engine.base.money import NO_PRICE, ONE, decimal
from margingate.engine.handlers.reviews import is_clear
from margingate.engine.margin.method import UPPER_BOUND, Figures
from margingate.engine.margin.methods import method_of
from margingate.engine.messages.encode import Fields, number, quantities
from margingate.engine.prices.instrument import Chain
from margingate.engine.rules.open_calls import call_id
from margingate.engine.rules.position_counts import NEAR_TERM, POSITION, REPORT
from margingate.engine.rules.position_sides import (
    BEARISH,
    BULLISH,
    SIDE_NAMES,
    Sides,
    count_of,
    is_far_from_limits,
)

# An alert's code, its account or group, and words by which its text differs from others' of both.
Standing = tuple[str, str, str]

_LINES: Final = {"position": POSITION, "near_term": NEAR_TERM, "report": REPORT}


def bounds(engine: Engine, name: str) -> tuple[Figures, Figures]:
    """The maintenance and initial figures of the grouping in hand, with no solver."""
    account = engine.state.accounts[name]
    method = method_of(account)(engine.state.market, account, engine.keep_time(0))
    maintenance = method.figures(method.valuation.portfolio, method.maintenance, UPPER_BOUND)
    initial = method.figures(method.valuation.portfolio, method.initial, UPPER_BOUND)
    return maintenance, initial


def may_be_near_trouble(engine: Engine, name: str) -> bool:
    """It needs no valuation."""
    account = engine.state.accounts.get(name)
    return account is not None and (bool(account.calls.called) or not is_clear(account))


def may_be_near_a_limit(engine: Engine, name: str) -> bool:
    """With its working orders too. It counts nothing."""
    group = engine.state.groups.get(name)
    if group is None:
        return False
    for exposure in group.exposures.values():
        if not is_far_from_limits(engine.state.market, group, exposure.chain, 0):
            return True
    return bool(group.alerts)


def _telling_words(alert: Alert) -> str:
    if alert.limit:
        place = "in the near-term month" if alert.limit == "near_term" else "in group"
        return f" {SIDE_NAMES[alert.side]} {alert.symbol} contracts {place}"
    if alert.expiry:
        return f" {alert.expiry} expiry of {alert.symbol} "
    return f" {alert.symbol}" if alert.symbol else ""


def account_alerts(engine: Engine, name: str) -> list[Standing]:
    account = engine.state.accounts.get(name)
    if account is None:
        return []
    overdue = [call_id(name, call) for call in account.calls.still_open() if call.overdue]
    found = [(alert.code, name, _telling_words(alert)) for alert in account.alerts]
    return found + [("call_overdue", name, f" {id} ") for id in overdue]


def group_alerts(engine: Engine, name: str) -> list[Standing]:
    group = engine.state.groups.get(name)
    if group is None:
        return []
    return [(alert.code, name, _telling_words(alert)) for alert in group.alerts]


def firm_alerts(engine: Engine) -> list[Standing]:
    state = engine.state
    found = [(alert.code, "", _telling_words(alert)) for alert in state.alerts]
    return found + [("suspect_price", "", f" {each} went from") for each in state.market.suspects]


def limit_use(engine: Engine, name: str) -> list[Fields]:
    """Each side's contracts against each line. Empty if this partition has no such group."""
    group, rows = engine.state.groups.get(name), list[Fields]()
    if group is None:
        return rows
    for underlying, exposure in group.exposures.items():
        if not (exposure.bullish or exposure.bearish):
            continue
        held = Sides(engine.state.market, group, exposure.chain, False)
        could = Sides(engine.state.market, group, exposure.chain, True)
        for line, reach in zip(held.lines(), could.lines(), strict=True):
            rows += [
                {
                    "group": name,
                    "underlying": underlying,
                    "side": SIDE_NAMES[side],
                    "line": line.name,
                    "contracts": held.contracts(line.used[side]) / ONE,
                    "with_working": held.contracts(reach.used[side]) / ONE,
                    "limit": line.limit // held.unit,
                }
                for side in (BULLISH, BEARISH)
                if line.used[side] or reach.used[side]
            ]
    return rows


def side_shares(
    engine: Engine, name: str, underlying: str, side: str, line: str, start: int, count: int
) -> tuple[int, list[Fields]]:
    """How many accounts have a part in one row of `limit_use`, and some of them, largest first."""
    group, market = engine.state.groups[name], engine.state.market
    chain = group.exposures[underlying].chain
    place = _LINES[line] + SIDE_NAMES.index(side)
    sides = Sides(market, group, chain, False)
    parts: list[tuple[int, int, str]] = []
    for account in group.accounts:
        held = count_of(market, account, chain, False)[place]
        reach = count_of(market, account, chain, True)[place] if account.working else held
        if held or reach:
            parts.append((-reach, -held, account.name))
    parts.sort()
    rows: list[Fields] = []
    for reach, held, member in parts[start : start + count]:
        account = engine.state.accounts[member]
        rows.append(
            {
                "account": member,
                "contracts": sides.contracts(-held) / ONE,
                "with_working": sides.contracts(-reach) / ONE,
                "positions": _positions_in(account, chain),
                "working": _working_in(account, chain),
            }
        )
    return len(parts), rows


def _positions_in(account: Account, chain: Chain) -> Fields:
    """Stock is ranked by its lots of 100, and a mini as a tenth of a contract."""
    positions = account.positions()
    held = [h for h in account.holdings() if h.exactly() and h.instrument.chain is chain]
    held.sort(key=lambda each: -abs(each.qty) * each.instrument.multiplier)
    return quantities({h.instrument.symbol: positions[h.instrument.symbol] for h in held})


def _working_in(account: Account, chain: Chain) -> list[Fields]:
    return [
        {"id": id, "symbol": leg.instrument.symbol, "qty": number(leg.signed(leg.exactly_left()))}
        for id, order in account.working.items()
        for leg in order.legs
        if leg.left and leg.instrument.chain is chain
    ]


def limits_as_sent(engine: Engine, name: str) -> dict[str, Fields]:
    """By order, the net limit and each leg's own. A statement has the prices that holds rest on."""
    sent: dict[str, Fields] = {}
    for id, order in engine.state.accounts[name].working.items():
        request = order.request
        legs = {a.symbol.text: decimal(a.price, 2) for a in request.legs if a.price != NO_PRICE}
        sent[id] = {"net": None if request.net is None else decimal(request.net, 2), "legs": legs}
    return sent


def holders_of(engine: Engine, symbol: str) -> list[tuple[str, str]]:
    """Each with its position, which may have a fraction."""
    instrument = engine.state.market.instruments.get(symbol)
    if instrument is None or not instrument.holders:
        return []
    found: list[tuple[str, str]] = []
    for name, account in engine.state.accounts.items():
        holding = account.holding(instrument)
        if holding is not None and holding.exactly():
            found.append((name, decimal(holding.exactly())))
    return found

"""The rules that belong to no one product. docs/settings.md explains each.

A field here is also the declaration of its key in the settings: its name, table and kind.
"""

from dataclasses import dataclass, field, fields
from typing import Any, Final

from margingate.engine.base.money import CENT, ONE
from margingate.engine.reference.kinds import (
    MINUTE,
    SWITCH,
    Amount,
    Kind,
    Multiple,
    Rate,
    Tickers,
    Whole,
)

_RATIO: Final = Multiple(ONE + 1, 1_000 * ONE)


def _house(kind: Kind, key: str = "", table: str = "house") -> Any:
    """A key of `[house]`. Give `key` if it is not the field's name."""
    return field(metadata={"kind": kind, "key": key, "table": table})


def _exchange(kind: Kind, key: str = "") -> Any:
    """A key of a rule book's `[exchange]`."""
    return _house(kind, key, "exchange")


def _limit(kind: Kind, default: int | None = None) -> Any:
    return field(default=default, metadata={"kind": kind, "key": "", "table": ""})


def kinds_of(terms: Any, table: str = "") -> dict[str, Kind]:
    """The keys that one of these classes declares, with their kinds."""
    declared = [each for each in fields(terms) if each.metadata["table"] == table]
    return {each.metadata["key"] or each.name: each.metadata["kind"] for each in declared}


@dataclass(frozen=True)
class Controls:
    """SEC Rule 15c3-5. Each is off while it is None, and a maximum of 0 lets nothing through."""

    max_order_qty: int | None = _limit(Whole())
    max_order_value: int | None = _limit(Amount())
    price_collar: int | None = _limit(Rate(0, 100 * ONE, most_bare=ONE))
    max_orders_per_second: int | None = _limit(Whole())
    restricted: list[str] | None = _limit(Tickers())  # noqa: RUF009 (it returns a field)
    covered_only: bool | None = _limit(SWITCH)
    min_equity: int | None = _limit(Amount())
    max_daily_loss: int | None = _limit(Amount())
    require_locate: bool | None = _limit(SWITCH)
    option_level: int | None = _limit(Whole(0, 4))
    max_requirement: int | None = _limit(Amount())
    max_group_requirement: int | None = _limit(Amount())
    max_identical_orders: int | None = _limit(Whole())
    fee_per_contract: int | None = _limit(Amount())
    shadow: bool | None = _limit(SWITCH)


@dataclass(frozen=True)
class Terms:
    """The figures that belong to no one product. Rates and amounts are in millionths."""

    market_order_slippage: int = _house(Rate())
    near_limit: int = _house(Rate(CENT))  # the share of a limit above which an order is flagged
    expiry_risk_minute: int = _house(MINUTE, "expiry_risk_from")
    expiry_risk_band: int = _house(Rate())
    good_faith_multiple: int = _house(Multiple(CENT, 100 * ONE))
    # RG10-59 footnote 1: move DIVD on the front month instead.
    front_month_scenarios: bool = _house(SWITCH)
    hedge_exemption: bool = _house(SWITCH)
    # Read `RuleBook.unknown_roots_are_equities`, which the commands on files override.
    unknown_roots_are_equities: bool = _house(SWITCH)
    # The margin on collateral. FINRA Rule 4210(e)(2)(A) and (c)(1) set the least of each.
    treasury_bill_rate: int = _house(Rate(CENT))
    mutual_fund_rate: int = _house(Rate(25 * CENT))
    order_memory_s: int = _house(Whole(1, 7 * 86_400))  # how long an ended order's id is remembered
    # How long a repeated fill or cash event is recognised.
    fact_memory_days: int = _house(Whole(1, 250))
    # How long a deficit alert waits for an order's other legs.
    legging_grace_s: int = _house(Whole(0, 3_600))
    max_series: int = _house(Whole(1))  # in an account
    max_working_orders: int = _house(Whole(1))  # in an account
    max_unknown_symbols: int = _house(Whole())  # prices kept for products that we don't know
    # How far the underlying may move before an option's quote is old.
    old_quote_move: int = _house(Rate())
    # A quote is wide when its spread passes both this amount and this share of its price.
    wide_quote_spread: int = _house(Amount())
    wide_quote_share: int = _house(Rate())
    jump_ratio: int = _house(_RATIO)  # a price that moves by this factor is suspect
    # How near to a suspect price the next must be to confirm it.
    jump_confirmation: int = _house(Rate())
    stale_holding_days: int = _house(Whole(1, 365))
    # Whether the session's last prices serve until it reopens.
    session_prices_after_hours: bool = _house(SWITCH)
    # How long the values of a `scenarios` event are good for.
    scenario_days: int = _house(Whole(0, 250))
    collar_allowance: int = _house(Amount())  # the amount that the price collar always allows
    correction_days: int = _house(Whole(1, 60))  # how long a settlement may be corrected
    # A settlement value this far from the last price needs `force`.
    settlement_ratio: int = _house(_RATIO)
    large_transfer: int = _house(Amount())  # cash or a change of position beyond it is suspect
    # The business days from the close that issues a margin call to its due date.
    initial_call_days: int = _house(Whole(0, 15))
    maintenance_call_days: int = _house(Whole(0, 15))

    stock_opens_minute: int = _exchange(MINUTE, "stock_opens")
    stock_closes_minute: int = _exchange(MINUTE, "stock_closes")
    half_day_minutes: int = _exchange(Whole(0, 360))  # how much earlier a half day closes
    loan_value_months: int = _exchange(Whole(0, 120))
    large_position: int = _exchange(Whole(1))  # Rule 4.13, in contracts
    exercise_days: int = _exchange(Whole(1, 250))
    automatic_exercise: int = _exchange(Amount(1))  # how far in the money
    pattern_minimum: int = _exchange(Amount())
    basket_share: int = _exchange(Rate(CENT))
    basket_offset: int = _exchange(Rate())
    basket_minimum: int = _exchange(Rate())
    electronic_legs: int = _exchange(Whole(1))
    electronic_ratio: int = _exchange(Whole(1))
    electronic_shares_ratio: int = _exchange(Whole(1))  # shares under option to shares traded: 8
    # In shares of the underlying: 500 minis or 50 standards are 5,000.
    aim_shares: int = _exchange(Whole())
    aim_improvement: int = _exchange(Amount())
    sam_shares: int = _exchange(Whole())
    qcc_shares: int = _exchange(Whole())
    quoting_series: int = _exchange(Rate())
    quoting_time: int = _exchange(Rate())
    quoting_months: int = _exchange(Whole(1, 120))


@dataclass(frozen=True)
class GroupLimits:
    """Higher limits granted to one group in one underlying. 0 leaves the product's."""

    position_limit: int = _limit(Whole(1), 0)
    near_term_limit: int = _limit(Whole(1), 0)
    exercise_limit: int = _limit(Whole(1), 0)

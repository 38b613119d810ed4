"""Makes a product of its terms, and refuses terms that can't be."""

from typing import Final, cast

from margingate.engine.base.money import ONE, decimal
from margingate.engine.base.symbols import STOCK, parse_symbol
from margingate.engine.reference.products import Deliverable, Product, Rates, Steps
from margingate.engine.reference.reports import ListedSeries
from margingate.engine.reference.schedule import session_minutes
from margingate.engine.reference.term_sheets import TermSheet, flag, number, text, words

MAX_LEVERAGE: Final = 100 * ONE


def product_of(
    root: str,
    source: str,
    sheet: TermSheet,
    stated: TermSheet,
    rates: Rates,
    series: ListedSeries | None,
) -> Product:
    category, otc = text(sheet, "class"), flag(sheet, "otc")
    closes = number(sheet, "closes")
    return Product(
        root=root,
        category=category,
        underlying=text(sheet, "underlying") or root,
        source=source,
        multiplier=number(sheet, "multiplier"),
        deliverable=_deliverable(sheet),
        future_multiplier=number(sheet, "future_multiplier"),
        leverage=number(sheet, "leverage"),
        inverse=flag(sheet, "inverse"),
        european=text(sheet, "style") == "european",
        cash_settled=category.endswith("index"),
        am_settled=flag(sheet, "am_settled"),
        easy_to_borrow=flag(sheet, "easy_to_borrow"),
        settlement_symbol=text(sheet, "settlement_symbol"),
        loan_value=flag(sheet, "loan_value") and flag(sheet, "holds_equities") and not otc,
        ticks=cast(Steps, sheet["ticks"].value),
        strikes=cast(Steps, sheet["strikes"].value),
        opens_minute=number(sheet, "opens"),
        closes_minute=closes,
        expiring_closes_minute=min(closes, _or(sheet, "expiring_closes", closes)),
        other_sessions=tuple([session_minutes(each) for each in words(sheet, "other_sessions")]),
        expiry_months=tuple([int(month) for month in words(sheet, "expiry_months")]),
        expiry_horizon_months=_or(sheet, "expiry_horizon_months", 0),
        series=series,
        max_price_age_s=number(sheet, "max_price_age_s"),
        priced_on_futures=flag(sheet, "priced_on_futures"),
        indicative_values=cast("dict[int, str]", sheet["indicative_values"].value),
        position_limit=number(sheet, "position_limit"),
        near_term_limit=number(sheet, "near_term_limit"),
        exercise_limit=number(sheet, "exercise_limit"),
        limit_source=sheet["position_limit"].source,
        report_threshold=number(sheet, "report_threshold"),
        class_group=text(sheet, "class_group"),
        product_group=text(sheet, "product_group"),
        offset=number(sheet, "offset"),
        portfolio_groups=_portfolio_groups(sheet),
        components=cast("dict[str, int]", sheet["components"].value),
        default_volatility=number(sheet, "default_volatility"),
        interest_rate=number(sheet, "interest_rate"),
        dividend_rate=number(sheet, "dividend_rate"),
        rates=rates,
        stated=stated,
    )


def _or(sheet: TermSheet, key: str, default: int) -> int:
    return number(sheet, key) if key in sheet else default


def _deliverable(sheet: TermSheet) -> Deliverable:
    if "deliverable" not in sheet:
        return Deliverable(number(sheet, "multiplier"))
    return Deliverable(**cast("dict[str, int]", sheet["deliverable"].value))


def _portfolio_groups(sheet: TermSheet) -> tuple[tuple[str, int], ...]:
    if "portfolio_groups" not in sheet or not text(sheet, "product_group"):
        return ()
    offsets = cast("dict[str, int]", sheet["portfolio_groups"].value)
    return tuple(sorted(offsets.items(), key=lambda group: (-group[1], group[0])))


def check(product: Product) -> None:
    root = product.root
    for ticker in [root, product.underlying, *product.components]:
        if parse_symbol(ticker).kind != STOCK:
            raise ValueError(f"{ticker} is an option or a future, where a ticker is needed")
    if product.multiplier < 1:
        raise ValueError(f"the multiplier of {root} must be at least 1")
    if product.cash_settled and product.deliverable != Deliverable(product.multiplier):
        raise ValueError(f"{root} settles in cash, so it has no deliverable")
    if not ONE <= product.leverage <= MAX_LEVERAGE:
        raise ValueError(
            f"the leverage of {root} must be from 1 to {decimal(MAX_LEVERAGE)}, not "
            f"{decimal(product.leverage)}; a bear fund has a positive one and is `inverse`"
        )
    if not 0 <= product.offset <= ONE:
        raise ValueError(f"the offset of {root} must be from 0 to 1, not {decimal(product.offset)}")
    if min(product.position_limit, product.near_term_limit, product.exercise_limit) < 0:
        raise ValueError(f"a limit of {root} is negative")
    if product.opens_minute >= product.closes_minute:
        raise ValueError(f"{root} must open before it closes")
    if not (product.rates.calendar_spreads or product.european):
        raise ValueError(f"only European options can do without calendar spreads, and not {root}")
    if product.components and not product.cash_settled:
        raise ValueError(f"only an index has components, and {root} is {product.category}")
    for stock, shares in product.components.items():
        if shares <= 0 or stock == product.underlying:
            raise ValueError(
                f"{root} can't have {decimal(shares)} shares of {stock} as a component"
            )


def check_underlying(product: Product, underlying: Product) -> None:
    if product.cash_settled != underlying.cash_settled:
        raise ValueError(
            f"{product.root} can't be {product.category}, "
            f"as its underlying {underlying.root} is {underlying.category}"
        )

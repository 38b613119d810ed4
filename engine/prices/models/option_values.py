"""An option's value at the points of a scenario grid, per share.

Rates are continuous, yearly and not negative. For an option on a future, `dividend` is `interest`.
A call is priced as the put that it is to the other side: price and strike change places, and so do
the two rates.
"""

import math
from typing import Final

from margingate.engine.base.symbols import CALL
from margingate.engine.prices.models.american import AmericanPut
from margingate.engine.prices.models.black import black_put
from margingate.engine.prices.models.implied import american_deviation, european_deviation

_NEARLY_ZERO: Final = 1e-9


def implied_volatility(
    kind: int,
    european: bool,
    mark: float,
    reference: float,
    strike: float,
    years: float,
    interest: float,
    dividend: float,
) -> float:
    """0.0 where the mark implies none: it has no time value, or more than any option can have."""
    if years <= 0.0 or reference <= 0.0:
        return 0.0
    if kind == CALL:
        reference, strike, interest, dividend = strike, reference, dividend, interest
    if european or interest <= 0.0:
        asset, cash = reference * math.exp(-dividend * years), strike * math.exp(-interest * years)
        deviation = european_deviation(mark, asset, cash)
    else:
        deviation = american_deviation(mark, reference, strike, interest * years, dividend * years)
    return deviation / math.sqrt(years)


def option_values(
    kind: int,
    european: bool,
    references: list[float],
    strike: float,
    years: float,
    volatility: float,
    interest: float,
    dividend: float,
) -> list[float]:
    years = max(years, 0.0)
    deviation = volatility * math.sqrt(years)
    interest, dividend = interest * years, dividend * years
    # Early exercise pays only by what it earns: dividends for a call, interest for a put.
    if not european and kind == CALL and dividend > 0.0:
        put = AmericanPut(max(deviation, _NEARLY_ZERO), dividend, interest)
        return [put.value(strike / max(each, _NEARLY_ZERO)) * each for each in references]
    if not european and kind != CALL and interest > 0.0:
        put = AmericanPut(max(deviation, _NEARLY_ZERO), interest, dividend)
        return [put.value(reference / strike) * strike for reference in references]
    carry, cash = math.exp(-dividend), strike * math.exp(-interest)
    if kind == CALL:
        return [black_put(cash, reference * carry, deviation) for reference in references]
    return [black_put(reference * carry, cash, deviation) for reference in references]

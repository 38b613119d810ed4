"""Earlier prices of stocks, indexes and futures, for events that come late."""

from datetime import date, timedelta
from typing import Final

from margingate.engine.base import calendar
from margingate.engine.prices.instrument import UNKNOWN_REFERENCE, Instrument, LastPrice

_DAYS_KEPT: Final = 14
# An option price that comes late needs the reference price of its own time. So a reference keeps
# its last 64 moves of more than a 400th (0.25%).
_STEP_PARTS: Final = 400
_STEPS_KEPT: Final = 64


class PriceHistory:
    def __init__(self) -> None:
        self.last_prices: Final[dict[str, dict[date, int]]] = {}  # by symbol, on earlier days
        self._wanted: Final[dict[str, date]] = {}  # gathered during a close

    def last_price(self, reference: Instrument, day: date) -> int:
        """The reference's last price on or before that day, or else the earliest that is known."""
        earlier = self.last_prices.get(reference.symbol)
        if not earlier or calendar.chicago_day(reference.heard_at) <= day:
            return reference.mark
        return earlier[max([each for each in earlier if each <= day], default=min(earlier))]

    def reference_at(self, option: LastPrice, at: int) -> int:
        """The option's reference price at that time, as near as is known."""
        reference = option.reference
        if reference.marked_at - at <= option.max_age_us:
            return reference.mark
        earlier = [price for time, price in reference.steps or [] if time <= at]
        if earlier:
            return earlier[-1]
        return self.last_prices.get(reference.symbol, {}).get(
            calendar.chicago_day(at), UNKNOWN_REFERENCE
        )

    def note_step(self, reference: Instrument) -> None:
        if reference.steps is None:
            reference.steps = []
        steps = reference.steps
        if not steps or abs(reference.mark - steps[-1][1]) * _STEP_PARTS > reference.mark:
            steps.append((reference.marked_at, reference.mark))
            del steps[:-_STEPS_KEPT]

    def keep_from(self, symbol: str, day: date) -> None:
        """Has the next `forget` spare the prices that the late `settle` of that day would need."""
        self._wanted[symbol] = min(day, self._wanted.get(symbol, day))

    def forget(self, today: date) -> None:
        """Drops last prices that are more than two weeks old, but for the latest of them."""
        recent = today - timedelta(days=_DAYS_KEPT)
        for symbol, prices in self.last_prices.items():
            since = min(recent, self._wanted.get(symbol, recent))
            for day in sorted([day for day in prices if day <= since])[:-1]:
                del prices[day]
        self._wanted.clear()

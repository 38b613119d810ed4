"""The two sets of prices that a live plan is made at."""

from typing import Final

from margingate.engine.accounts import marks
from margingate.engine.accounts.account import Account
from margingate.engine.accounts.holding import Holding
from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.times import NEVER
from margingate.engine.margin.pricing import Pricing
from margingate.engine.margin.strategy.holds.claim import Portion, Repricer
from margingate.engine.margin.strategy.pairing.lots import Lot
from margingate.engine.margin.strategy.pairing.offers import NO_COST
from margingate.engine.margin.strategy.pairing.pairing import Pairing
from margingate.engine.margin.strategy.surcharges import surcharge
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market

# A standing plan is made at the middle of a step of prices that is 3% to 6% wide.
_STEP_BITS: Final = 5


def price_step(price: int) -> tuple[int, int]:
    """The lowest price in its step, and the lowest in the next."""
    dropped = max(0, price.bit_length() - _STEP_BITS)
    low = price >> dropped << dropped
    return low, low + (1 << dropped)


class MarketPrices(Pricing):
    """`until` is when time alone could next change a mark that it has given."""

    def __init__(self, market: Market, account: Account) -> None:
        super().__init__(market, account)
        self.until = NEVER

    def held(self, holding: Holding) -> Leg:
        self.until = min(self.until, marks.stands_until(self.market, holding))
        return self.leg(holding.instrument, holding.qty, marks.held_mark(self.market, holding))

    def _order_mark(self, instrument: Instrument, limit: int) -> int:
        market, holding = self.market, self.account.holding(instrument)
        self.until = min(self.until, marks.stands_until(market, holding or Holding(instrument)))
        return marks.mark_of(market, instrument, holding, limit)

    def remarked(self, lot: Lot, pairing: Pairing) -> Lot:
        """A lot like that one, at these prices."""
        instrument = self.market.instruments[lot.leg.symbol]
        if lot.limit != NO_PRICE:
            part = self.open_leg(instrument, 1 if lot.is_long else -1, lot.limit, 0)
            return Lot(part.leg, pairing.schedule, surcharge(part, pairing.schedule))
        holding = self.account.holding(instrument)
        assert holding is not None, "a plan is dropped when a position changes"
        return Lot(self.held(holding), pairing.schedule)


class RoundPrices(MarketPrices):
    """The reference at the middle of its step, and each option at its intrinsic value there."""

    def __init__(self, market: Market, account: Account, reference: int) -> None:
        super().__init__(market, account)
        self._middle: Final = reference

    def _reference(self, instrument: Instrument) -> int:
        return self._middle

    def _order_mark(self, instrument: Instrument, limit: int) -> int:
        return instrument.intrinsic(self._middle) if instrument.is_option else self._middle

    def held(self, holding: Holding) -> Leg:
        instrument = holding.instrument
        return self.leg(instrument, holding.qty, self._order_mark(instrument, NO_PRICE))


class Remarking(Repricer):
    def __init__(self, prices: MarketPrices, pairing: Pairing) -> None:
        self._prices: Final = prices
        self._pairing: Final = pairing

    def charge(self, portions: list[Portion]) -> int:
        prices, pairing, total = self._prices, self._pairing, 0
        for portion in portions:
            lot, pair = portion.lot, portion.pair
            if lot is not None:
                lot = prices.remarked(lot, pairing)
                total += (lot.alone - lot.worth) * portion.count
            elif pair is not None:
                bull = prices.remarked(pair.members[0].lot, pairing)
                bear = prices.remarked(pair.members[1].lot, pairing)
                cost = pairing.offers().cost(bull.leg, bear.leg)
                cost = bull.alone + bear.alone if cost == NO_COST else cost
                total += (cost - bull.worth - bear.worth) * pair.members[0].shares * portion.count
        return total

"""How far prices may move before an account needs another look.

While its plans stand, a share that prices move can cost at most four times the greatest move of any
price in its chain: once for its own mark, once for going into the money, once for its rate, and
once for an order's surcharge. A rate above 100% makes it more. The excess to spare, over all those
shares, is a distance that every price may go. `Chain.travelled` tells in one comparison whether any
has.
"""

from typing import Final

from margingate.engine.accounts.caches import Band
from margingate.engine.base.money import NO_PRICE, ONE, divide_up
from margingate.engine.base.times import NEVER
from margingate.engine.margin.strategy.holds.claim import Portion
from margingate.engine.margin.strategy.live.account import LiveMargin
from margingate.engine.margin.strategy.live.book import LiveBook, close_need
from margingate.engine.margin.strategy.pairing.lots import Lot, Pair
from margingate.engine.prices.instrument import ANY_DISTANCE
from margingate.engine.prices.volatility import reference_then
from margingate.engine.reference.products import Rates


def _cost_of_a_move(rates: Rates) -> int:
    """The most that a share can cost for each dollar that prices move.

    The rate counts twice, as it is also part of a stock order's surcharge.
    """
    on_stock = max(rates.long_stock, rates.short_stock, rates.initial_stock, rates.low_price_rate)
    return 2 + divide_up(2 * max(ONE, on_stock, rates.basic, rates.minimum), ONE)


class _Reach:
    """One book's moving shares, and the `most` that prices may go before its formulas change."""

    def __init__(self, live: LiveMargin, book: LiveBook) -> None:
        self.live: Final = live
        self.book: Final = book
        self.shares = 0
        self.cost_of_a_move = 0  # of the dearest of them
        self.jumps = 0  # what its straddles could add at a stroke, in millionths
        reference = book.reference.mark
        # A quote that comes later must not be able to grow old either.
        self.most = reference * live.market.rules.terms.old_quote_move // ONE * 2 // 5
        if live.account.working:  # at another step the orders' claims would be made again
            self.most = min(self.most, min(reference - book.low, book.high - 1 - reference))

    def shares_in(self, portions: list[Portion], spare: int) -> int:
        shares = 0
        for portion in portions:
            lot, pair, count = portion.lot, portion.pair, abs(portion.count)
            if lot is not None:
                self._allow_for(lot)
                shares += count
            elif pair is not None:
                for member in pair.members:
                    self._allow_for(member.lot)
                    shares += count * member.shares
                self._allow_for_straddle(pair, count, spare)
        return shares

    def _allow_for(self, lot: Lot) -> None:
        market = self.live.market
        instrument, reference = market.instruments[lot.leg.symbol], self.book.reference.mark
        self.cost_of_a_move = max(self.cost_of_a_move, _cost_of_a_move(lot.leg.rates))
        if lot.is_stock:
            if not lot.is_long:  # a cheap short stock has a formula of its own
                self.most = min(self.most, abs(reference - lot.leg.rates.low_price) - 1)
        elif instrument.mark == NO_PRICE or instrument.wide:
            self.most = -1
        else:
            noted, at = instrument.marked_reference, instrument.marked_at
            then = reference_then(market, instrument, noted, at)
            until_old = then * market.rules.terms.old_quote_move // ONE - abs(reference - then)
            self.most = min(self.most, until_old)

    def _allow_for_straddle(self, pair: Pair, count: int, spare: int) -> None:
        """Its requirement jumps when the other leg becomes the dearer: pay for it or stop short."""
        one, other = pair.members[0].lot, pair.members[1].lot
        if one.is_long or other.is_long or one.is_stock or other.is_stock:
            return
        prices, plan = self.live.prices, self.book.standing
        assert plan is not None
        one, other = prices.remarked(one, plan.pairing), prices.remarked(other, plan.pairing)
        apart = abs(one.alone - other.alone) // ONE
        until_swapped = apart // (2 * self.cost_of_a_move) - 1
        if until_swapped < self.most:
            jump = apart + abs(one.leg.mark - other.leg.mark)
            jump *= count * pair.members[0].shares
            if 4 * (self.jumps + jump) < spare:
                self.jumps += jump
            else:
                self.most = until_swapped


def _reach(live: LiveMargin, book: LiveBook, spare: int) -> _Reach:
    reach, close, standing = _Reach(live, book), book.close, book.standing
    if live.uses_close_plans and close is not None and close_need(close) < book.standing_need():
        reach.shares = reach.shares_in(book.close_moving, spare)
        return reach
    reach.shares = reach.shares_in(book.moving, spare)
    if standing is not None and standing.claims is not None:
        for formulas in standing.claims.moving():
            reach.shares += max([reach.shares_in(formula.moving, spare) for formula in formulas])
    return reach


def band_around(live: LiveMargin, floor: int) -> Band | None:
    """Prices at which `floor`, which has just been proven, stays at zero or more. None if unknown.

    The band is one part of the reference price for all books, so each is linked to the next.
    """
    if live.uses_close_plans and (live.account.working or live.schedule.forbids_some):
        return None  # a close plan's claims hold only at the prices that it was made at
    reaches = [_reach(live, book, floor) for book in live.books]
    value = 0
    for reach in reaches:
        floor -= reach.jumps + ONE  # a dollar is far more than any rounding
        value += reach.cost_of_a_move * reach.shares * reach.book.reference.mark
        if reach.book.marked_until != NEVER:
            return None
    if floor < 0:
        return None
    part = floor * ONE // value if value else ONE
    band: Band | None = None
    for reach in reaches:
        distance = ANY_DISTANCE  # such a band still ends with a change of terms or of the day
        if reach.shares or live.account.working:
            distance = min(reach.most, part * reach.book.reference.mark // ONE)
        if distance < 0:
            return None
        band = Band(reach.book.chain, distance, live.market.round, band)
    return band

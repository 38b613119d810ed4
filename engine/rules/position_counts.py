"""What one account counts toward the position limits in one underlying, in shares."""

from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.alternatives import Working
from margingate.engine.accounts.working_order import WorkingLeg, WorkingOrder
from margingate.engine.base.symbols import CALL, STOCK
from margingate.engine.prices.instrument import Chain, Instrument

BULLISH: Final = 0
BEARISH: Final = 1
# A count has each line's two sides in turn, so `count[NEAR_TERM + BEARISH]` is one figure.
POSITION: Final = 0
NEAR_TERM: Final = 2
REPORT: Final = 4
Ranges = dict[Instrument, tuple[int, int]]


def side_of(option: Instrument, long: bool) -> int:
    """Long calls and short puts are bullish. Short calls and long puts are bearish."""
    return BULLISH if (option.kind == CALL) == long else BEARISH


class AccountCount:
    """The account's holdings, with whatever the orders in `working` could add to them.

    If `exempt`, options that its stock hedges are left out. `own` is the order being judged.
    """

    def __init__(
        self,
        account: Account,
        chain: Chain,
        working: Working[WorkingOrder],
        exempt: bool,
        own: WorkingOrder | None = None,
    ) -> None:
        self.shares: Final = [0] * 6
        # Whether `own` could trade away stock that hedges that side's options. It is true even if
        # a working order could trade the same stock, as that one may never fill.
        self.unhedges: Final = [False] * 6
        every, near, hedges = [0, 0], [0, 0], [0, 0]
        sets = _add_alternatives(account, chain, working, every, near)
        ranges = _position_ranges(account, chain, sets)
        orders = [order for alternatives in sets for order in alternatives]
        for instrument, (least, most) in ranges.items():
            if instrument.kind == STOCK:
                hedges = [max(0, -most), max(0, least)]
            elif instrument.is_option:
                for long, qty in ((True, most), (False, -least)):
                    shares = max(0, qty) * instrument.shares
                    every[side_of(instrument, long)] += shares
                    near[side_of(instrument, long)] += shares if instrument.near_term else 0
        pairs = [
            _StockWithOptions(account, order, stock, ranges)
            for order in orders
            if (stock := _stock_leg(order, chain)) is not None
        ]
        for side in (BULLISH, BEARISH):
            if account.profile.kind != "market_maker":
                self.shares[REPORT + side] = every[side]
            for line, counted in ((POSITION, every[side]), (NEAR_TERM, near[side])):
                if exempt:
                    offsets = [pair.offset(side, line == NEAR_TERM) for pair in pairs]
                    counted -= hedges[side] + sum(offsets)
                    for pair, offset in zip(pairs, offsets, strict=True):
                        if pair.order is own:
                            self.unhedges[line + side] = counted > 0 and pair.taken(side) > offset
                self.shares[line + side] = max(0, counted)


def _stock_leg(order: WorkingOrder, chain: Chain) -> WorkingLeg | None:
    for leg in order.legs:
        if leg.instrument.kind == STOCK and leg.instrument.chain is chain:
            return leg
    return None


class _StockWithOptions:
    """An order with a stock leg.

    A working order is no hedge, except that its own stock hedges its own options, as they fill
    together.
    """

    def __init__(
        self, account: Account, order: WorkingOrder, stock: WorkingLeg, ranges: Ranges
    ) -> None:
        self.account: Final = account
        self.order: Final = order
        self.stock: Final = stock
        self.ranges: Final = ranges

    def taken(self, side: int) -> int:
        """The shares that the order could trade away from the stock that hedges that side."""
        stock = self.stock
        least, most = self.ranges[stock.instrument]
        takes = (side == BULLISH and least < 0) if stock.buys else (side == BEARISH and most > 0)
        return stock.left if takes else 0

    def offset(self, side: int, near_term: bool) -> int:
        """The shares that come off that side's count because stock and options fill together.

        A purchase of 100 shares with the sale of 1 call opens a call that is already hedged. An
        order that sells those shares and buys the call back removes the hedge and the call at once.
        Either gives 100 on the bearish side.
        """
        order, stock, working = self.order, self.stock, self.account.orders()
        least, most = self.ranges[stock.instrument]
        if len(order.legs) == 1 or len(working.orders) - len(working.beside(order).orders) > 1:
            return 0
        if least < 0 if side == BEARISH else most > 0:
            return 0  # the stock could come to be on the wrong side
        opens, shares = stock.buys == (side == BEARISH), 0
        for leg in order.legs:
            option = leg.instrument
            if not option.is_option or option.chain is not stock.instrument.chain:
                continue
            if opens:
                sure = leg.signed(self.account.position(option)) >= 0
            else:
                sure = self.ranges[option][1] <= 0 if leg.buys else self.ranges[option][0] >= 0
            if sure and side_of(option, leg.buys == opens) == side:
                shares += leg.left * option.shares if option.near_term or not near_term else 0
        return min(stock.left, shares)


def _add_alternatives(
    account: Account,
    chain: Chain,
    working: Working[WorkingOrder],
    every: list[int],
    near: list[int],
) -> list[list[WorkingOrder]]:
    """Adds to `every` and `near` the orders that have replacements and only open options.

    Just one of such a set can fill, so each side takes the largest. Returns the other sets, which
    the caller must count.
    """
    rest: list[list[WorkingOrder]] = []
    for alternatives in working.alternatives():
        if len(alternatives) == 1 or not all(
            _only_opens_options(account, each) for each in alternatives
        ):
            rest.append(alternatives)
            continue
        for side in (BULLISH, BEARISH):
            every[side] += max([_opened(each, chain, side, False) for each in alternatives])
            near[side] += max([_opened(each, chain, side, True) for each in alternatives])
    return rest


def _only_opens_options(account: Account, order: WorkingOrder) -> bool:
    return all(
        leg.instrument.is_option and leg.signed(account.position(leg.instrument)) >= 0
        for leg in order.legs
    )


def _opened(order: WorkingOrder, chain: Chain, side: int, near_term: bool) -> int:
    shares = 0
    for leg in order.legs:
        option = leg.instrument
        if option.chain is chain and side_of(option, leg.buys) == side:
            shares += leg.left * option.shares if option.near_term or not near_term else 0
    return shares


def _position_ranges(account: Account, chain: Chain, sets: list[list[WorkingOrder]]) -> Ranges:
    """The least and the most of each instrument that the account could come to hold."""
    book = account.book(chain)
    held = [] if book is None else list(book.holdings.values())
    ranges = {holding.instrument: (holding.qty, holding.qty) for holding in held}
    for alternatives in sets:
        largest: dict[tuple[Instrument, bool], int] = {}
        for leg in [leg for order in alternatives for leg in order.legs]:
            if leg.instrument.chain is chain:
                key = (leg.instrument, leg.buys)
                more = max(0, leg.left - largest.get(key, 0))
                largest[key] = largest.get(key, 0) + more
                least, most = ranges.get(leg.instrument, (0, 0))
                ranges[leg.instrument] = (least, most + more) if leg.buys else (least - more, most)
    return ranges

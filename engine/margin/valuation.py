"""One account as it stands at this moment's prices.

It shares nothing that changes with the state, so a solver may work on it in another thread.
"""

from dataclasses import replace
from typing import Final

from margingate.engine.accounts import lapsed, marks
from margingate.engine.accounts.account import Account, Book
from margingate.engine.accounts.fractions import fraction_leg, fractional_order
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import NO_PRICE, ONE, cents_down, divide_nearest
from margingate.engine.base.symbols import FUTURE, STOCK
from margingate.engine.base.times import NEVER
from margingate.engine.margin.covers import Basket
from margingate.engine.margin.portfolio import Books, OpenLeg, OpenOrder, Portfolio, merged
from margingate.engine.margin.pricing import Pricing
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market
from margingate.engine.reference.products import Product, Rates


class Expiring:
    """A series on its last day.

    `stock` is a share of what it delivers, or None if it settles in cash. `unexercised` counts the
    long contracts under a `do_not_exercise`.
    """

    def __init__(self, stock: Leg | None, unexercised: int) -> None:
        self.stock: Final = stock
        self.unexercised: Final = unexercised


class Valuation(Pricing):
    """An account's positions as a `Portfolio` of legs, with notes on the prices that it used.

    A series past its last day is taken as settled, except for `exercised`, which is being exercised
    now. Unless it is `with_futures`, the portfolio leaves futures out, and they count only in net
    value.
    """

    def __init__(
        self, market: Market, account: Account, with_futures: bool, exercised: Instrument | None
    ) -> None:
        super().__init__(market, account)
        self.terms: Final = market.rules.terms
        self.marks: Final[dict[str, int]] = {}  # every price that it used, for the audit trail
        self.instruments: Final[list[tuple[Instrument, int]]] = []  # of its legs, with their marks
        # Orders' legs in options that have no quote, each with its limit and the mark that gives.
        self.unquoted: Final[list[tuple[Instrument, int, int]]] = []
        self.opened_today: Final[dict[str, int]] = {}
        # The symbols that make its figures an estimate.
        self.unpriced: Final[list[str]] = []
        self.modelled: Final[list[str]] = []
        self.unsettled: Final[list[str]] = []
        self.long_unpriced: Final[set[str]] = set()  # stock held long, with no price for days
        self.expiring: Final[dict[str, Expiring]] = {}
        self.fractions: Final[list[tuple[Instrument, Leg]]] = []  # held or ordered, by stock
        self.stands_until = NEVER  # when time alone could next change its figures
        self._left_out = 0  # the value of futures that are left out of the portfolio
        self._with_futures: Final = with_futures

        self._exercised: Final = exercised

        self.portfolio: Final = self._portfolio()
        self.baskets: Final = [
            self._basket(product, qty)
            for root, qty in sorted(account.baskets.items())
            if (product := market.product(root)) is not None
        ]

    def net_value(self) -> int:
        return cents_down(self.portfolio.net_value() + self._left_out * ONE)

    def _rates_of(self, instrument: Instrument) -> Rates:
        """Long stock with no price for days is charged in full, even if an option protects it."""
        rates = self.rates(instrument.product)
        if not (self.long_unpriced and instrument.reference.symbol in self.long_unpriced):
            return rates
        if instrument.is_option:
            return replace(rates, hedge=ONE, collar=ONE)
        return replace(rates, long_stock=ONE, haircut=ONE, haircut_stock_offset=0)

    def _note(self, instrument: Instrument, mark: int) -> None:
        self.marks[instrument.symbol] = mark
        reference = instrument.reference
        if reference.mark != NO_PRICE:
            self.marks[reference.symbol] = reference.mark
            if instrument.expires_today:
                self._note_expiring(instrument)
        self.instruments.append((instrument, mark))

    def _note_expiring(self, instrument: Instrument) -> None:
        stock: Leg | None = None
        if instrument.is_option and not instrument.product.cash_settled:
            stock = self._stock(instrument.reference)
        unexercised = self.account.unexercised.get(instrument.symbol, 0)
        self.expiring[instrument.symbol] = Expiring(stock, unexercised)

    def _stock(self, stock: Instrument) -> Leg:
        """One share, for what an option delivers."""
        self._note(stock, stock.mark)
        return self.leg(stock, 1, stock.mark)

    def _portfolio(self) -> Portfolio:
        cash = self.account.cash
        books: Books = {}
        for book in self.account.books:
            underlying, legs = book.chain.underlying, []
            settled_cash, delivered = self._lapsed_proceeds(book)
            cash += settled_cash
            for holding in book.holdings.values():
                if holding.fraction:
                    legs += self._with_fraction(holding)
                elif holding.qty and (leg := self._read(holding)) is not None:
                    legs.append(leg)
                    cash -= holding.basis
            if delivered:
                legs = merged(legs, self._stock(self.market.named(underlying)), delivered)
            if legs:
                books[underlying] = legs
        return Portfolio(cash * ONE, books)

    def _is_lapsed(self, instrument: Instrument) -> bool:
        return lapsed.counts_as_settled(instrument) and instrument is not self._exercised

    def _lapsed_proceeds(self, book: Book) -> tuple[int, int]:
        """The cash and shares from the book's expired series. It also fills `long_unpriced`."""
        cash = delivered = stock = 0
        is_unpriced = False
        for holding in book.holdings.values():
            instrument = holding.instrument
            is_unpriced = is_unpriced or instrument.reference.long_unpriced
            if instrument.kind == STOCK:
                stock = holding.qty + (holding.fraction > 0)
            elif holding.qty and self._is_lapsed(instrument):
                self.unsettled.append(instrument.symbol)
                paid, shares = lapsed.assumed_proceeds(self.market, self.account, holding)
                cash, delivered = cash + paid, delivered + shares
        if is_unpriced and stock + delivered > 0:
            self.long_unpriced.add(book.chain.underlying)
        return cash, delivered

    def _read(self, holding: Holding) -> Leg | None:
        instrument, market = holding.instrument, self.market
        if self._is_lapsed(instrument):
            return None
        mark = marks.held_mark(market, holding)
        self._note(instrument, mark)
        if marks.is_modelled(market, holding):
            self.modelled.append(instrument.symbol)
        self.stands_until = min(self.stands_until, marks.stands_until(market, holding))
        if not instrument.is_priced():
            self.unpriced.append(instrument.symbol)
        if holding.opened_today:
            self.opened_today[instrument.symbol] = holding.opened_today
        if instrument.kind == FUTURE and not self._with_futures:
            self._left_out += holding.qty * instrument.multiplier * mark - holding.basis
            return None
        return self.leg(instrument, holding.qty, mark)

    def _with_fraction(self, holding: Holding) -> list[Leg]:
        stock = self._read(holding)
        assert stock is not None, "stock never lapses"
        is_long = holding.qty >= 0
        whole = holding.qty if is_long else holding.qty + 1
        part = holding.fraction if is_long else ONE - holding.fraction
        fraction = fraction_leg(stock, 1 if is_long else -1, part)
        self.fractions.append((holding.instrument, fraction))
        return [stock.sized(whole), fraction] if whole else [fraction]

    def _basket(self, product: Product, qty: int) -> Basket:
        index = self.market.named(product.underlying)
        stocks = [self.market.named(symbol) for symbol in product.components]
        level = max(0, index.mark)
        rates = self.rates(product)
        name = product.root
        leg = Leg(
            name, name, STOCK, qty, product.multiplier, level, level, 0, 0, True, False, rates
        )
        return Basket(
            product,
            leg,
            [
                self.leg(stock, 1, 0 if stock.long_unpriced else max(0, stock.mark))
                for stock in stocks
            ],
            [abs(qty) * shares for shares in product.components.values()],
            self.terms.basket_share,
        )

    def _order_mark(self, instrument: Instrument, limit: int) -> int:
        mark = super()._order_mark(instrument, limit)
        self._note(instrument, mark)
        if instrument.mark == NO_PRICE and instrument.is_option:
            self.unquoted.append((instrument, limit, mark))
        if (holding := self.account.holding(instrument)) is not None:
            self.stands_until = min(self.stands_until, marks.stands_until(self.market, holding))
        return mark

    def _carries(self, instrument: Instrument) -> bool:
        return self._with_futures or instrument.kind != FUTURE

    def _open_order(self, order: WorkingOrder, sizes: list[int], sign: int = 1) -> OpenOrder:
        first = order.legs[0]
        if first.overstated and len(order.legs) == 1 and first.exactly_left() % ONE:
            return self._fractional_order(order)
        return super()._open_order(order, sizes, sign)

    def _fractional_order(self, order: WorkingOrder) -> OpenOrder:
        asked, parts = order.legs[0], list[OpenLeg]()
        share = self._open_leg(asked, 1, 0)
        units, fractions = fractional_order(self.account, order, share.leg)
        for leg in fractions:
            self.fractions.append((asked.instrument, leg))
            paid = divide_nearest(leg.qty * leg.fraction * asked.price, ONE)
            opens = leg.fraction > 0 and leg.qty == share.leg.qty
            price = divide_nearest(leg.fraction * share.valued, ONE) if opens else leg.mark
            parts.append(OpenLeg(share.underlying, leg, paid, price))
        legs = [share] if units else parts
        valued = OpenOrder(order.request.id, order.amend_group, order.one_of, units or 1, legs)
        valued.fractions = parts if units else None
        return valued

    def open_order(self, order: WorkingOrder) -> OpenOrder:
        """The order that is being judged."""
        if self._exercised is None:
            return self._open_order(order, [leg.left for leg in order.legs])
        # An exercise is all or nothing, and its stock is worth the market's price, not the strike.
        parts = [self._open_leg(order.legs[0], order.legs[0].qty, order.residue)]
        parts += [self._open_leg(leg, leg.qty, 0) for leg in order.legs[1:]]
        legs = [OpenLeg(part.underlying, part.leg, part.paid, part.leg.mark) for part in parts]
        return OpenOrder(order.request.id, order.amend_group, order.one_of, 1, legs)


def net_value(market: Market, account: Account) -> int:
    """In millionths, unrounded. Needs no valuation."""
    total = account.cash
    for book in account.books:
        for holding in book.holdings.values():
            instrument = holding.instrument
            if holding.fraction:
                total += divide_nearest(holding.exactly() * marks.held_mark(market, holding), ONE)
            if holding.fraction or not holding.qty:
                continue
            if lapsed.counts_as_settled(instrument):
                cash, shares = lapsed.assumed_proceeds(market, account, holding)
                total += cash + shares * instrument.reference.mark
            else:
                mark = marks.held_mark(market, holding)
                total += holding.qty * instrument.multiplier * mark - holding.basis
    return total

"""Turns an account's instruments and orders into legs at fixed prices."""

from math import gcd
from typing import Final

from margingate.engine.accounts import marks
from margingate.engine.accounts.account import Account
from margingate.engine.accounts.working_order import WorkingLeg, WorkingOrder
from margingate.engine.base.money import NO_PRICE
from margingate.engine.margin.portfolio import OpenLeg, OpenOrder
from margingate.engine.optimizer.legs import Leg
from margingate.engine.prices.instrument import Instrument
from margingate.engine.prices.market import Market
from margingate.engine.reference.products import Product, Rates


def rates_for(market: Market, account: Account, product: Product) -> Rates:
    """The product's rates, raised by the house rates that apply to the account."""
    if not account.has_house_rates:
        return market.house_rates.charged(product).rates
    own = account.cache.rates = account.cache.rates or {}
    if product.root not in own:
        rates = market.rules.rates(product, account.name)
        own[product.root] = market.house_rates.raised(rates, product, account.name)
    return own[product.root]


def is_ordinary(instrument: Instrument) -> bool:
    """False of what needs more than its prices: an alert, a settlement or tomorrow's delivery."""
    dated = instrument.terms.today()
    return instrument.is_priced() and not (
        dated.lapsed or dated.expires_today or instrument.reference.long_unpriced
    )


class Pricing:
    """It reads the state, so it is only for the state's own thread."""

    def __init__(self, market: Market, account: Account) -> None:
        self.market: Final = market
        self.account: Final = account

    def rates(self, product: Product) -> Rates:
        return rates_for(self.market, self.account, product)

    def _rates_of(self, instrument: Instrument) -> Rates:
        return self.rates(instrument.product)

    def _reference(self, instrument: Instrument) -> int:
        return instrument.reference.mark

    def _order_mark(self, instrument: Instrument, limit: int) -> int:
        return marks.mark_of(self.market, instrument, self.account.holding(instrument), limit)

    def _carries(self, instrument: Instrument) -> bool:
        """Whether an order's leg in it counts."""
        return True

    def leg(self, instrument: Instrument, qty: int, mark: int) -> Leg:
        reference = self._reference(instrument)
        if reference == NO_PRICE:
            # With no reference price, take the option to be at the money. An account that holds
            # such an option may only close.
            reference = instrument.strike if instrument.is_option else mark
        elif instrument.adjustment is not None:
            reference = instrument.adjustment.price(reference)
        return Leg(
            instrument.symbol,
            instrument.symbol,
            instrument.kind,
            qty,
            instrument.multiplier,
            mark,
            reference,
            instrument.strike,
            instrument.expiry_order,
            instrument.product.european,
            instrument.loan_value,
            self._rates_of(instrument),
            instrument.adjustment,
        )

    def open_leg(self, instrument: Instrument, qty: int, limit: int, paid: int) -> OpenLeg:
        """That many bought at the limit, or sold, with `paid` on top of their price."""
        mark = self._order_mark(instrument, limit)
        # What an order buys is valued at the lower of limit and mark, what it sells at the higher.
        valued = min(mark, limit) if qty > 0 else max(mark, limit)
        leg = self.leg(instrument, qty, valued if instrument.is_option else mark)
        paid += qty * instrument.multiplier * limit
        return OpenLeg(instrument.chain.underlying, leg, paid, valued, limit)

    def _open_leg(self, part: WorkingLeg, ratio: int, paid: int) -> OpenLeg:
        return self.open_leg(part.instrument, part.signed(ratio), part.price, paid)

    def _open_order(self, order: WorkingOrder, sizes: list[int], sign: int = 1) -> OpenOrder:
        """The order with those sizes of its legs. For a `sign` of -1, see `remainder`."""
        units = 0
        for size in sizes:
            if size != units:
                units = gcd(units, size) if units else size
        residue = order.residue // order.units() if order.residue else 0
        legs: list[OpenLeg] = []
        for place, part in enumerate(order.legs):
            size = sizes[place]
            if size and self._carries(part.instrument):
                fee = order.fee * size // units if part.instrument.is_option else 0
                legs.append(self._open_leg(part, size // units, fee if legs else fee + residue))
        one_of = order.one_of if sign > 0 else -order.amend_group
        return OpenOrder(order.request.id, sign * order.amend_group, one_of, units, legs)

    def remainder(self, order: WorkingOrder) -> list[OpenOrder]:
        """What is left of an order: its whole units, and any legs that lag behind the others.

        If a spread of 10 by 10 has filled 3 of its first leg and none of its second, there are 7
        whole units, and 3 of the second leg lag. Those belong to an execution that has begun, so no
        replacement stops them. They go by the negated `amend_group`, so that they are not
        taken for an alternative to the rest.
        """
        if order.is_untouched():
            return [self._open_order(order, [leg.qty for leg in order.legs])]
        units = order.units()
        whole = min([leg.left * units // leg.qty for leg in order.legs])
        even = [leg.qty // units * whole for leg in order.legs]
        lagging = [leg.left - size for leg, size in zip(order.legs, even, strict=True)]
        open_orders = [self._open_order(order, even)] if whole else []
        if any(lagging):
            open_orders.append(self._open_order(order, lagging, -1))
        return open_orders

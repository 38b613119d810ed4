"""An order as it was priced and judged, and what is remembered of it afterwards."""

from math import gcd
from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.accounts.alternatives import Working
from margingate.engine.accounts.holding import Holding
from margingate.engine.base.money import NO_PRICE, ONE, divide_up
from margingate.engine.base.quantities import exactly
from margingate.engine.base.reasons import Reason
from margingate.engine.messages.events import Order
from margingate.engine.messages.outcomes import Judged
from margingate.engine.prices.instrument import Instrument

UNPROVEN: Final = -(1 << 60)  # in place of an amount


class WorkingLeg:
    """`price` is its limit, its share of a net limit, or what a market order may pay."""

    def __init__(self, instrument: Instrument, buys: bool, qty: int, price: int) -> None:
        self.instrument: Final = instrument
        self.buys: Final = buys
        self.qty: Final = qty  # as sent
        self.left = qty  # how much could fill now
        self.overstated = 0  # of `left`, for a fraction of a share: see `base.quantities`
        # These two are in millionths.
        self.waiting = 0  # how much more could fill, once its parent has
        self.filled = 0  # by this order, and by the others in its chain of replacements
        self.price = price

        # As things stood when it was judged.
        self.holding: Holding | None = None
        self.opening = 0  # how much of it could open a position
        self.uncovers = False  # whether it closes what covers a short option
        self.mark = NO_PRICE
        self.reference = instrument.reference.mark
        self.reference_symbol = instrument.reference.symbol

    def signed(self, amount: int) -> int:
        return amount if self.buys else -amount

    def exactly_left(self) -> int:
        """`left` in millionths."""
        return exactly(self.left, self.overstated)


class Links:
    """How an order is tied to others. Most have no such ties."""

    def __init__(self) -> None:
        self.oco = ""  # its one-cancels-other label, which a replacement inherits
        self.waits_for = 0  # for an exit: the `amend_group` of its parent
        self.earlier: list[str] = []  # the ids of the latest orders in its chain of replacements
        self.rounded_up = 0  # millionths of a unit kept when it was last reduced in proportion


class WorkingOrder(Judged):
    """An order with its instruments and prices: while it is judged, and then while it works."""

    def __init__(self, order: Order, legs: list[WorkingLeg], amend_group: int) -> None:
        self.request: Final = order
        self.legs: Final = legs
        self.amend_group: Final = amend_group  # shared with the orders that it replaces
        self.one_of = amend_group  # see `accounts.alternatives`
        self.links: Links | None = None
        self.reasons: Final[list[Reason]] = []
        self.residue = 0  # what a net limit costs beyond its legs' rounded prices, in all
        self.fee = 0  # what is held for each option contract: see `fee_per_contract`
        self.other_marks: dict[str, int] | None = None  # that a rejection for margin rested on
        self.opens = False
        self.uncovers = False  # see `rules.closing_only`
        self.uneven_since = 0  # when its legs came to be unevenly filled, if they are
        self.outlay = 0  # in cents: see `margin.ceilings`
        # Why it passed the margin check, for the audit: see `records.proofs`.
        self.proof = ""
        self.floor = UNPROVEN  # the least that the excess can be, whichever orders fill
        self.equity = UNPROVEN  # before it, if the proof valued the account

    def passes_by(self, proof: str, floor: int) -> None:
        self.proof, self.floor = proof, floor

    def marks(self) -> dict[str, int]:
        marks = {} if self.other_marks is None else dict(self.other_marks)
        for leg in self.legs:
            if leg.reference != NO_PRICE:
                marks[leg.reference_symbol] = leg.reference
            if leg.mark != NO_PRICE:
                marks[leg.instrument.symbol] = leg.mark
        return marks

    def units(self) -> int:
        """The greatest common divisor of the legs' quantities: legs of 10 and 20 are 10 units."""
        units = self.legs[0].qty if self.legs else 0
        for leg in self.legs:
            if leg.qty % units:
                units = gcd(units, leg.qty)
        return units

    def is_untouched(self) -> bool:
        """Whether all of it could still fill."""
        for leg in self.legs:
            if leg.left != leg.qty:
                return False
        return bool(self.legs)

    def units_left(self) -> int:
        """The units of which some leg could fill now, in millionths."""
        if len(self.legs) == 1:
            return self.legs[0].exactly_left()
        units = self.units()
        return max([divide_up(leg.left * units, leg.qty) for leg in self.legs]) * ONE

    def units_waiting(self) -> int:
        """In millionths."""
        units = self.units()
        return max([leg.waiting * units // leg.qty for leg in self.legs])

    def debit(self) -> int:
        """What the whole order pays at its legs' prices, in millionths. Negative for a credit."""
        total = self.residue
        for leg in self.legs:
            total += leg.signed(leg.qty * leg.instrument.multiplier * leg.price)
        return total

    def left_to_trade(self, like: WorkingLeg, short: bool | None = None) -> int:
        """What it could still trade on that leg's side of that leg's instrument, in millionths.

        With `short`, only if it is marked as a short sale, or only if it is not.
        """
        for place, leg in enumerate(self.legs):
            if leg.instrument is like.instrument and leg.buys == like.buys:
                counts = short is None or self.request.legs[place].short == short
                return leg.exactly_left() if counts else 0
        return 0

    def is_uneven(self) -> bool:
        """Whether some legs have filled a greater part of their quantity than others."""
        first = self.legs[0]
        return any(leg.left * first.qty != first.left * leg.qty for leg in self.legs)


def exits_of(working: Working[WorkingOrder], parent: int) -> Working[WorkingOrder]:
    """The orders that wait, or waited, for the parent with that `amend_group`."""
    linked = [(order, order.links) for order in working.orders]
    return Working([order for order, links in linked if links and links.waits_for == parent])


def trading(working: Working[WorkingOrder], instrument: Instrument) -> Working[WorkingOrder]:
    """The orders that have a leg in that instrument."""
    return Working([o for o in working.orders if instrument in [leg.instrument for leg in o.legs]])


# Every order leaves one for minutes. `acyclic` hides them from the garbage collector, which they
# would otherwise keep setting off.
@mypyc_attr(acyclic=True)
class PastOrder:
    """An order that no longer works, kept so that a repeat of it can be answered.

    It has `reasons` if it was rejected, and None if it was accepted and has ended. Empty `content`
    means that a cancel came for an order that had not been seen.
    """

    def __init__(
        self, account: str, id: str, content: str, reasons: list[Reason] | None, at: int
    ) -> None:
        self.account: Final = account
        self.id: Final = id
        self.content: Final = content
        self.reasons: Final = reasons
        self.at: Final = at

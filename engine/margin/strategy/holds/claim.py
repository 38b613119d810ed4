"""What some orders take from a pairing, and the most excess that their fills could cost."""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.base.money import CENT, cents_up
from margingate.engine.margin.strategy.holds.choices import OrderChoice
from margingate.engine.margin.strategy.pairing.losses import Losses
from margingate.engine.margin.strategy.pairing.lots import Lot, Pair, PairPool


@mypyc_attr(acyclic=True)
class Portion:
    """Free shares of a lot, or units of a pair."""

    def __init__(self, lot: Lot | None, pair: Pair | None, count: int) -> None:
        self.lot: Final = lot
        self.pair: Final = pair
        self.count: Final = count


class Repricer:
    """Values portions at the market, for a pairing that was made at other prices."""

    def charge(self, portions: list[Portion]) -> int:
        """The excess that they cost, in fine units."""
        raise NotImplementedError


@mypyc_attr(acyclic=True)
class Formula:
    """What one mix of fills costs at any prices: a fixed part, and the portions that move."""

    def __init__(self, fixed: int, moving: list[Portion]) -> None:
        self.fixed: Final = fixed
        self.moving: Final = moving


@mypyc_attr(acyclic=True)
class OrderLoss:
    """The worst loss of excess that is put down to one order, in millionths.

    A claim that is to be repriced has `formulas` for the mixes that `worst` leaves out.
    """

    def __init__(self, id: str) -> None:
        self.id: Final = id
        self.worst = 0
        self.unpermitted = 0  # the most such shares that it could add
        self.formulas: list[Formula] | None = None

    def at(self, repricer: Repricer | None) -> int:
        worst = self.worst
        if self.formulas is not None and repricer is not None:
            for formula in self.formulas:
                worst = max(worst, rounded_up(formula.fixed + repricer.charge(formula.moving)))
        return worst


def rounded_up(loss: int) -> int:
    """A cent more, as the requirement and the equity are each rounded against the account."""
    return cents_up(loss) + CENT


@mypyc_attr(acyclic=True)
class Slack:
    """A pool's losses before and after a claim on it."""

    def __init__(self, pool: PairPool) -> None:
        self.pool: Final = pool
        self.before: Final = pool.unclaimed
        self.after: Losses = pool.unclaimed


@mypyc_attr(acyclic=True)
class Claim:
    """The claim of one choice of orders, or of several that had to be weighed together.

    If `is_joint`, each of the `losses` is over the mixes of that order with the older ones, and the
    claim holds the greatest. Otherwise it holds their sum.
    """

    def __init__(self, choices: list[OrderChoice], is_joint: bool) -> None:
        self.choices: Final = choices
        self.is_joint: Final = is_joint
        self.losses: Final[list[OrderLoss]] = []
        for choice in choices:
            self.losses.append(OrderLoss(choice.orders[-1].id))
        self.taken: Final[list[Portion]] = []
        self.slack: Final[list[Slack]] = []
        self.loss_with_last = 0  # the worst of the mixes that its newest order makes worse
        self.turn = 0  # among the book's claims
        self.hold = 0
        self.unpermitted = 0
        self.moves = False  # whether its hold follows prices

    def takes(self) -> bool:
        return bool(self.taken) or bool(self.slack)

    def has_taken(self, lot: Lot) -> bool:
        for each in self.taken:
            if each.lot is lot or (each.pair is not None and each.pair.shares_of(lot)):
                return True
        return False

    def value(self, repricer: Repricer | None) -> None:
        hold = unpermitted = 0
        for loss in self.losses:
            worst = loss.at(repricer)
            self.moves = self.moves or loss.formulas is not None
            if self.is_joint:
                hold, unpermitted = max(hold, worst), max(unpermitted, loss.unpermitted)
            else:
                hold, unpermitted = hold + worst, unpermitted + loss.unpermitted
        self.hold, self.unpermitted = hold, unpermitted

    def holds(self) -> list[tuple[str, int]]:
        """Each order's part of the hold. In a joint claim, what it adds to the older ones."""
        parts: list[tuple[str, int]] = []
        so_far = 0
        for loss in self.losses:
            parts.append((loss.id, max(0, loss.worst - so_far)))
            so_far = max(so_far, loss.worst) if self.is_joint else 0
        return parts

    def set_aside(self, sign: int) -> None:
        """Hides what it takes from later orders. With a sign of -1, gives it back."""
        for each in self.taken:
            lot, pair = each.lot, each.pair
            if lot is not None:
                lot.free = lot.unclaimed = lot.free - sign * each.count
            elif pair is not None:
                pair.count = pair.unclaimed = pair.count - sign * each.count
        for slack in self.slack:
            slack.pool.losses = slack.pool.unclaimed = slack.after if sign > 0 else slack.before

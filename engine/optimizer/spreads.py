"""Cuts a pool's one large spread into small ones at the same total, for a statement to show."""

from math import gcd
from typing import Final

from margingate.engine.base.symbols import CALL, PUT
from margingate.engine.optimizer.candidates import CandidateBook, lcm
from margingate.engine.optimizer.legs import SPREAD, Group, Leg, in_the_money
from margingate.engine.optimizer.pools import Pool


class Vertical:
    def __init__(self, short: int, long: int, shares: int) -> None:
        self.short: Final = short
        self.long: Final = long
        self.shares: Final = shares


def _by_strike(legs: list[Leg], places: list[int], kind: int, long: bool) -> list[int]:
    chosen: list[int] = []
    for place in places:
        leg = legs[place]
        if leg.kind == kind and (leg.qty > 0) == long:
            at = len(chosen)
            while at > 0 and legs[chosen[at - 1]].strike > leg.strike:
                at -= 1
            chosen.insert(at, place)
    return chosen


def match(legs: list[Leg], members: list[int], held: list[int]) -> list[Vertical]:
    """Sets the shorts held against the longs held, both in the order of their strikes."""
    verticals: list[Vertical] = []
    places = [place for place in members if held[place] > 0]
    left = held.copy()
    for kind in (CALL, PUT):
        longs = _by_strike(legs, places, kind, True)
        for short in _by_strike(legs, places, kind, False):
            for long in longs:
                shares = min(left[short], left[long])
                if shares > 0:
                    verticals.append(Vertical(short, long, shares))
                    left[short] -= shares
                    left[long] -= shares
    return verticals


class _Remainder:
    """What is left of a spread. `slack` is how far each strike's loss is below the greatest."""

    def __init__(self, book: CandidateBook, pool: Pool, held: list[int], losses: list[int]) -> None:
        self.book: Final = book
        self.legs: Final = book.legs
        self.strikes: Final = pool.strikes
        self.held: Final = held
        self.loss = 0
        self.worst = 0
        for point, loss in enumerate(losses):
            if loss > self.loss:
                self.loss = loss
                self.worst = pool.strikes[point]
        self.slack: Final = [self.loss - loss for loss in losses]

    def _loss_at(self, part: list[int], price: int) -> int:
        loss = 0
        for place in part:
            leg = self.legs[place]
            value = in_the_money(leg, price)
            loss += value if leg.qty < 0 else -value
        return loss

    def _own_loss(self, part: list[int]) -> int:
        """The part's greatest loss for a share, or -1 if that is not where the whole loses most.

        Such a part can't be split off, as the two losses would then add up to more than the whole.
        """
        own = self._loss_at(part, self.worst) if self.loss > 0 else 0
        for place in part:
            if own < 0 or self._loss_at(part, self.legs[place].strike) > own:
                return -1
        return own

    def split_off(self, part: list[int], groups: list[Group]) -> None:
        """Takes off as many units of `part` as leave the total loss the same.

        The part has equally many shares of each place in it, and may name a place twice.
        """
        own = self._own_loss(part)
        if own < 0:
            return
        step = 1
        most = self.loss // own if own > 0 else self.held[part[0]]
        for place in part:
            step = lcm(step, self.legs[place].shares)
            most = min(most, self.held[place] // part.count(place))
        for point, strike in enumerate(self.strikes):
            if most < step:
                return
            below = own - self._loss_at(part, strike)
            if below > 0:
                most = min(most, self.slack[point] // below)
        if most >= step:
            self._take(part, most - most % step, own, groups)

    def _take(self, part: list[int], shares: int, own: int, groups: list[Group]) -> None:
        self.loss -= shares * own
        for point, strike in enumerate(self.strikes):
            self.slack[point] -= shares * (own - self._loss_at(part, strike))
        taken = [0] * len(self.held)
        for place in part:
            self.held[place] -= shares
            taken[place] += shares
        groups.append(_spread(self.book, sorted(set(part)), taken))


def _spread(book: CandidateBook, places: list[int], held: list[int]) -> Group:
    legs = book.legs
    count = gcd(*[held[place] // legs[place].shares for place in places])
    unit = [legs[place].of_shares(held[place] // count) for place in places]
    return Group(SPREAD, unit, count, book.schedule.spread(unit))


def split(
    book: CandidateBook, pool: Pool, held: list[int], losses: list[int], groups: list[Group]
) -> None:
    """Adds verticals to `groups`, then butterflies and condors, then the rest. Empties `held`."""
    legs, places = book.legs, [place for place in pool.members if held[place] > 0]
    if len(places) > 2:
        rest = _Remainder(book, pool, held, losses)
        longs = [place for place in places if legs[place].qty > 0]
        for short in [place for place in places if legs[place].qty < 0]:
            for long in longs:
                if legs[short].kind == legs[long].kind and held[short] > 0 and held[long] > 0:
                    rest.split_off([short, long], groups)
        verticals = match(legs, places, held)
        for index, one in enumerate(verticals):
            for other in verticals[index + 1 :]:
                rest.split_off([one.short, one.long, other.short, other.long], groups)
        places = [place for place in places if held[place] > 0]
    if places:
        groups.append(_spread(book, places, held))

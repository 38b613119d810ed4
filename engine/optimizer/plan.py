"""A grouping while it is being worked on: how many shares each candidate has."""

from typing import Final

from margingate.engine.base.money import ONE
from margingate.engine.optimizer.candidates import Candidate, CandidateBook, Schedule, is_bullish
from margingate.engine.optimizer.legs import Group, Grouping, Leg
from margingate.engine.optimizer.pools import Pool
from margingate.engine.optimizer.spreads import match, split

NO_LOSS: Final = -1


class Plan:
    """How many shares each candidate has. It starts with every leg alone.

    `used` is the shares in each candidate, and `free` the shares of each leg that are in none.
    `losses` is what each pool loses at each of its strikes, and `loss` the greatest of those.
    `saved` is how much less the plan costs than every leg alone.
    """

    def __init__(self, book: CandidateBook) -> None:
        self.book: Final = book
        self.free: Final = book.shares.copy()
        self.used: Final = [0] * len(book.candidates)
        self.losses: Final = [[0] * len(pool.strikes) for pool in book.pools]
        self.loss: Final = [0] * len(book.pools)
        self.worst: Final = [NO_LOSS] * len(book.pools)  # the strike that loses most
        self.saved = 0

    def shift(self, candidate: Candidate, shares: int) -> None:
        """Gives the candidate that many more shares, or fewer."""
        self.used[candidate.number] += shares
        self.saved += candidate.saving * shares
        for member in candidate.members:
            self.free[member] -= shares
        pool = candidate.pool
        if pool is None:
            return
        losses = self.losses[pool.number]
        greatest = 0
        worst = NO_LOSS
        for point, strike in enumerate(pool.strikes):
            loss = losses[point]
            change = candidate.loss_at(strike)
            if change != 0:
                loss += shares * change
                losses[point] = loss
            if loss > greatest:
                greatest = loss
                worst = strike
        if greatest != self.loss[pool.number]:
            self.saved -= (greatest - self.loss[pool.number]) * ONE
            self.loss[pool.number] = greatest
        self.worst[pool.number] = worst

    def or_better(self, other: "Plan") -> "Plan":
        return other if other.saved > self.saved else self

    def room(self, candidate: Candidate, wanted: int) -> int:
        """The most shares, up to those wanted, that the free legs give it in whole contracts."""
        for member in candidate.members:
            wanted = min(wanted, self.free[member])
        return wanted - wanted % candidate.step

    def fill(self, pool: Pool, held: list[int]) -> None:
        """Puts those shares of each leg into the pool, or as many of them as make a spread."""
        legs = self.book.legs
        balance = [0, 0, 0]
        fits = True
        for place in pool.members:
            balance[legs[place].kind] += held[place] if legs[place].qty > 0 else -held[place]
            fits = fits and held[place] <= self.free[place]
            fits = fits and held[place] % legs[place].shares == 0
        # Only a spread taken whole may set parts of a contract against different legs.
        whole = fits and balance == [0, 0, 0]
        for vertical in match(legs, pool.members, held):
            bull = vertical.long if is_bullish(legs[vertical.long]) else vertical.short
            bear = vertical.long + vertical.short - bull
            for candidate in self.book.candidates_of[bull]:
                if candidate.pool is pool and candidate.second == bear:
                    shares = vertical.shares if whole else self.room(candidate, vertical.shares)
                    self.shift(candidate, shares)
                    break

    def held(self) -> list[list[int]]:
        """The shares of each leg in each pool."""
        held = [[0] * len(self.free) for _ in self.book.pools]
        for candidate in self.book.candidates:
            shares = self.used[candidate.number]
            if shares != 0 and candidate.pool is not None:
                held[candidate.pool.number][candidate.first] += shares
                held[candidate.pool.number][candidate.second] += shares
        return held

    def unpermitted(self) -> int:
        if not self.book.schedule.forbids_some:
            return 0
        shares = 0
        for place, leg in enumerate(self.book.legs):
            if not self.book.schedule.permits_alone(leg):
                shares += self.free[place]
        return shares

    def requirement(self) -> int:
        return self.book.all_alone() - self.saved - self.book.penalty * self.unpermitted()

    def grouping(self, exact: bool) -> Grouping:
        book = self.book
        groups: list[Group] = []
        for number, held in enumerate(self.held()):
            split(book, book.pools[number], held, self.losses[number], groups)
        for candidate in book.candidates:
            shares = self.used[candidate.number]
            if shares != 0 and candidate.pool is None:
                step = candidate.step
                legs = [book.legs[member].of_shares(step) for member in candidate.members]
                groups.append(
                    Group(candidate.strategy, legs, shares // step, candidate.cost * step)
                )
        for place, leg in enumerate(book.legs):
            if self.free[place] != 0:
                groups.append(lone_group(leg, self.free[place] // leg.shares, book.schedule))
        return Grouping(groups, exact)


class Planned(Grouping):
    """A finished plan, as a grouping. Most are only asked their cost, so `groups` is lazy."""

    def __init__(self, plan: Plan, exact: bool) -> None:
        super().__init__([], exact)
        self.plan: Final = plan
        self.requirement = plan.requirement()
        self.unpermitted = plan.unpermitted()

    @property
    def groups(self) -> list[Group]:
        if not self._groups:
            self._groups = self.plan.grouping(self.exact).groups
        return self._groups


def lone_group(leg: Leg, count: int, schedule: Schedule) -> Group:
    unit, cost = [leg.of_shares(leg.shares)], schedule.alone(leg)
    return Group(schedule.name_alone(leg), unit, count, cost, schedule.permits_alone(leg))

"""The claims of all the working orders in one underlying, kept up to date as orders come and go.

Orders that close something, or that could net with another, claim first. The rest follow, oldest
first. The result is always the one that weighing them all in that order would give, but a change
makes only those after it be looked at again, and of a market-maker's quotes most are passed over.
"""

from typing import Final

from mypy_extensions import mypyc_attr

from margingate.engine.accounts.alternatives import Working
from margingate.engine.margin.portfolio import OpenOrder
from margingate.engine.margin.strategy.holds.apart import try_apart
from margingate.engine.margin.strategy.holds.choices import (
    Escrow,
    OrderChoice,
    OrderLots,
    could_net,
)
from margingate.engine.margin.strategy.holds.claim import Claim, Formula, Repricer
from margingate.engine.margin.strategy.holds.fills import Fills
from margingate.engine.margin.strategy.holds.trial import ClaimTrial
from margingate.engine.margin.strategy.holds.unclaimed import Unclaimed
from margingate.engine.margin.strategy.pairing.lots import Lot
from margingate.engine.margin.strategy.pairing.pairing import Pairing

# Beyond these, an order's legs are not also tried in the place of those in each standing pair.
_MOST_LOTS_TRIED_THOROUGHLY: Final = 40
_MOST_CHOICES_TRIED_THOROUGHLY: Final = 16
_FIRST: Final = -1  # the turn of the claims that come before all others
_NO_TURN: Final = 1 << 60


def _rank(choice: OrderChoice) -> int:
    return choice.rank


@mypyc_attr(acyclic=True)
class _Opening:
    """A choice that closes nothing. It has no claim of its own while it `nets` with another."""

    def __init__(self, choice: OrderChoice) -> None:
        self.choice: Final = choice
        self.rank: Final = choice.rank
        self.nets = False
        self.claim: Claim | None = None
        self.unhedged_among: Unclaimed | None = None


@mypyc_attr(acyclic=True)
class Claims:
    """After any change, `update` brings `reserved` (millionths) and `unpermitted` up to date.

    With `for_any_prices` the holds are formulas, which the `Repricer` given to `update` values.
    """

    def __init__(self, pairing: Pairing, for_any_prices: bool) -> None:
        self.pairing: Final = pairing
        self.escrow: dict[str, Escrow] | None = None
        self.reserved = 0
        self.unpermitted = 0
        self._for_any_prices: Final = for_any_prices
        self._fills: Final = Fills(pairing, self._may_be_thorough())
        self._closing: Final[list[OrderChoice]] = []
        self._opening: Final[list[_Opening]] = []  # oldest first
        self._traders: Final[dict[str, list[OrderChoice]]] = {}  # by symbol
        self._changed_symbols: Final[list[str]] = []
        self._netting: Final[list[str]] = []
        self._first_claims: Final[list[Claim]] = []
        self._takers: Final[list[Claim]] = []  # the claims that take anything, in their turn
        self._revision = 0  # moves with the takers
        self._unclaimed: Unclaimed | None = None
        self._is_crowded = False
        self._stale_from = _NO_TURN

    def _may_be_thorough(self) -> bool:
        return not self._for_any_prices and len(self.pairing.lots) <= _MOST_LOTS_TRIED_THOROUGHLY

    def add_all(self, orders: list[OpenOrder], ranks: list[int]) -> list[OrderChoice]:
        """Adds orders, oldest first, with all of their alternatives. Newer ones rank higher."""
        if len(orders) == 1:
            return [self._add(orders, ranks[0])]
        rank_of = {order: ranks[place] for place, order in enumerate(orders)}
        return [self._add(each, rank_of[each[-1]]) for each in Working(orders).alternatives()]

    def _add(self, orders: list[OpenOrder], rank: int) -> OrderChoice:
        choice = OrderChoice([self._lots(order) for order in orders], rank)
        for symbol in choice.symbols:
            traders = self._traders.get(symbol)
            if traders is None:
                self._traders[symbol] = [choice]
            else:
                traders.append(choice)
                self._changed_symbols.append(symbol)
        if choice.closes:
            self._closing.append(choice)
        else:
            self._opening.insert(self._place_of(rank), _Opening(choice))
        self._stale_from = min(self._stale_from, _FIRST if choice.closes else rank)
        return choice

    def _held(self, symbol: str) -> Lot | None:
        for lot in self.pairing.lots:
            if lot.leg.symbol == symbol:
                return lot
        return None

    def _lots(self, order: OpenOrder) -> OrderLots:
        lots = OrderLots(order, self.pairing.schedule)
        for leg in lots.legs:
            held = self._held(leg.symbol)
            if held is not None and held.is_long != leg.lot.is_long:
                leg.closes = held
            if self.escrow is not None and leg.symbol in self.escrow:
                leg.escrow = self.escrow[leg.symbol]
                # The purchase may only close a short under escrow, and then has no loan value.
                leg.lot.alone = max(leg.lot.alone, leg.lot.worth)
        return lots

    def _place_of(self, rank: int) -> int:
        """Of the oldest opening choice that is no older than that."""
        low, high = 0, len(self._opening)
        while low < high:
            middle = (low + high) // 2
            if self._opening[middle].rank < rank:
                low = middle + 1
            else:
                high = middle
        return low

    def remove(self, choice: OrderChoice) -> None:
        for symbol in choice.symbols:
            traders = self._traders[symbol]
            if len(traders) == 1:
                del self._traders[symbol]
            else:
                traders.remove(choice)
                self._changed_symbols.append(symbol)
        if choice.closes:
            self._closing.remove(choice)
            self._stale_from = _FIRST
            return
        claim = self._opening.pop(self._place_of(choice.rank)).claim
        if claim is not None:
            self._count(claim, -1)
            if claim.takes():
                self._stale_from = min(self._stale_from, choice.rank)

    def update(self, repricer: Repricer | None) -> None:
        while self._changed_symbols:
            self._check_netting(self._changed_symbols.pop())
        is_crowded = len(self._closing) + len(self._opening) > _MOST_CHOICES_TRIED_THOROUGHLY
        if is_crowded != self._is_crowded:
            self._is_crowded, self._stale_from = is_crowded, _FIRST
            self._fills.thorough = self._may_be_thorough() and not is_crowded
        turn, self._stale_from = self._stale_from, _NO_TURN
        if turn != _NO_TURN:
            self.give_back(turn)
            if turn == _FIRST:
                self._claim_first(repricer)
            for place in range(self._place_of(turn), len(self._opening)):
                self._claim_opening(self._opening[place], repricer)

    def _check_netting(self, symbol: str) -> None:
        traders = self._traders.get(symbol)
        nets = False
        if traders is not None and len(traders) > 1:
            has_escrow = self.escrow is not None and symbol in self.escrow
            nets = has_escrow or could_net(symbol, traders, self._held(symbol))
        if symbol in self._netting:
            self._netting.remove(symbol)
            self._stale_from = _FIRST
        if nets:
            self._netting.append(symbol)
            self._stale_from = _FIRST

    def _claims(self) -> list[Claim]:
        claims = self._first_claims.copy()
        for opening in self._opening:
            if opening.claim is not None:
                claims.append(opening.claim)
        return claims

    def reprice(self, repricer: Repricer) -> None:
        """After an `update`, as a removed order's claim may rest on what is no longer there."""
        for claim in self._claims():
            if claim.moves:
                self._count(claim, -1)
                claim.value(repricer)
                self._count(claim, 1)

    def holds(self) -> list[tuple[str, int]]:
        """Each order's id and hold."""
        return [hold for claim in self._claims() for hold in claim.holds()]

    def loss_with(self, rank: int, reserved: int) -> int:
        """`Holds.loss_with_last` for the newest choice, if all orders together hold `reserved`."""
        for claim in self._claims():
            if claim.choices[-1].rank == rank and claim.loss_with_last > 0:
                return reserved - claim.hold + claim.loss_with_last
        return 0

    def moving(self) -> list[list[Formula]]:
        """The formulas of each order whose hold follows prices."""
        found: list[list[Formula]] = []
        for claim in self._claims():
            for loss in claim.losses:
                if loss.formulas is not None:
                    found.append(loss.formulas)
        return found

    def give_back(self, turn: int = _FIRST) -> None:
        """Returns to the pairing what the claims from that turn on have taken."""
        while self._takers and self._takers[-1].turn >= turn:
            self._takers.pop().set_aside(-1)
            self._revision += 1

    def _count(self, claim: Claim, sign: int) -> None:
        self.reserved += sign * claim.hold
        self.unpermitted += sign * claim.unpermitted

    def _claim_first(self, repricer: Repricer | None) -> None:
        if self._first_claims:
            for opening in self._opening:
                opening.nets = False
        while self._first_claims:
            self._count(self._first_claims.pop(), -1)
        if not self._netting and len(self._closing) <= 1:
            for choice in self._closing:
                self._first_claims.append(self._take(self._weigh([choice]), _FIRST))
        else:
            self._claim_in_sets()
        for claim in self._first_claims:
            claim.value(repricer)
            self._count(claim, 1)

    def _claim_in_sets(self) -> None:
        """Two sets that want the same shares are joined, and those since the older claim again."""
        sets = {choice.rank: [choice] for choice in self._closing}
        for symbol in self._netting:
            for choice in self._traders[symbol]:
                if choice.rank not in sets:
                    sets[choice.rank] = [choice]
                    self._opening[self._place_of(choice.rank)].nets = True
            _join(sets, self._traders[symbol])
        claims, turns = self._first_claims, sorted(sets)
        place = 0
        while place < len(turns):
            choices = sets[turns[place]]
            place += 1
            if choices[-1].rank != turns[place - 1]:
                continue
            claim = self._weigh(choices)
            lacking = self._fills.lacking
            if lacking is None:
                claims.append(self._take(claim, _FIRST))
                continue
            while not claims[-1].has_taken(lacking):
                self._withdraw(claims.pop())
            rival = claims.pop()
            self._withdraw(rival)
            place = turns.index(rival.choices[-1].rank)
            _join(sets, [rival.choices[0], choices[0]])

    def _withdraw(self, latest: Claim) -> None:
        if latest.takes():
            self._takers.pop().set_aside(-1)
            self._revision += 1

    def _claim_opening(self, opening: _Opening, repricer: Repricer | None) -> None:
        among = opening.unhedged_among
        may_stand = among is not None and self._is_crowded and not opening.nets
        if may_stand and among is not None and among.has_all_of(self.pairing, self._revision):
            return
        if opening.claim is not None:
            self._count(opening.claim, -1)
        opening.claim = opening.unhedged_among = None
        if opening.nets:
            return
        claim = opening.claim = self._take(self._weigh([opening.choice]), opening.rank)
        claim.value(repricer)
        self._count(claim, 1)
        if self._is_crowded and not claim.takes() and opening.choice.has_one_leg():
            if self._unclaimed is None or self._unclaimed.revision != self._revision:
                self._unclaimed = Unclaimed(self.pairing, self._revision)
            opening.unhedged_among = self._unclaimed

    def _weigh(self, choices: list[OrderChoice]) -> Claim:
        trial = ClaimTrial(self._fills, Claim(choices, True), self._for_any_prices)
        is_done = trial.try_every_mix()
        trial.finish()
        if not is_done and self._fills.lacking is None:
            trial = ClaimTrial(self._fills, Claim(choices, False), self._for_any_prices)
            try_apart(trial)
            trial.finish()
        return trial.claim

    def _take(self, claim: Claim, turn: int) -> Claim:
        claim.turn = turn
        if claim.takes():
            claim.set_aside(1)
            self._takers.append(claim)
            self._revision += 1
        return claim


def _join(sets: dict[int, list[OrderChoice]], choices: list[OrderChoice]) -> None:
    members: dict[int, OrderChoice] = {}
    for choice in choices:
        if choice.rank not in members:
            members.update({each.rank: each for each in sets[choice.rank]})
    joined = sorted(members.values(), key=_rank)
    for choice in joined:
        sets[choice.rank] = joined

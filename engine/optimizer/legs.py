"""What a grouping is made of. Prices are in millionths, requirements in fine units."""

from typing import Final

from margingate.engine.base.symbols import CALL
from margingate.engine.reference.deliverables import Adjustment
from margingate.engine.reference.products import Rates

SPREAD: Final = "spread"  # the one strategy that the optimizer itself takes apart: see `pools`


class Leg:
    """A position at fixed prices.

    `key` names it within its book. It is the symbol, with a suffix where one series stands twice
    at different marks. A book has at most one STOCK leg, but for those with a `fraction`, which
    join no group: see `accounts.fractions`. That of an index is a qualified basket, counted in
    contracts, with its market value for each unit of the index as its mark.

    An option with an `adjustment` counts `shares` by its multiplier, and its `reference` is the
    deliverable's value for each of them. `adjusted` keeps it apart from other deliverables.
    """

    def __init__(
        self,
        key: str,
        symbol: str,
        kind: int,
        qty: int,
        shares: int,
        mark: int,
        reference: int,
        strike: int,
        expiry: int,
        european: bool,
        loan_value: bool,
        rates: Rates,
        adjustment: Adjustment | None = None,
        fraction: int = 0,
    ) -> None:
        self.key: Final = key
        self.symbol: Final = symbol
        self.kind: Final = kind  # STOCK, CALL or PUT; FUTURE never reaches a grouping
        self.qty: Final = qty  # signed
        self.shares: Final = shares  # in one contract; 1 for stock
        self.mark: Final = mark
        self.reference: Final = reference
        self.strike: Final = strike
        self.expiry: Final = expiry  # twice the settlement day's ordinal, plus 1 if PM settled
        self.european: Final = european
        self.loan_value: Final = loan_value  # long dated, in a product that allows it
        self.rates: Final = rates
        self.adjustment: Final = adjustment
        self.fraction: Final = fraction  # millionths of a share

    def delivered(self) -> int:
        """The whole shares of stock that one contract covers, or needs as cover."""
        if self.adjustment is None:
            return 0 if self.fraction else self.shares
        return self.shares // self.adjustment.per * self.adjustment.shares

    def sized(self, qty: int) -> "Leg":
        return self.remarked(self.key, qty, self.mark)

    def of_shares(self, shares: int) -> "Leg":
        """On the same side, with the whole contracts in that many shares."""
        contracts = shares // self.shares
        return self.sized(contracts if self.qty > 0 else -contracts)

    def remarked(self, key: str, qty: int, mark: int) -> "Leg":
        return Leg(
            key,
            self.symbol,
            self.kind,
            qty,
            self.shares,
            mark,
            self.reference,
            self.strike,
            self.expiry,
            self.european,
            self.loan_value,
            self.rates,
            self.adjustment,
            self.fraction,
        )


def _key(leg: Leg) -> str:
    return leg.key


def by_key(legs: list[Leg]) -> list[Leg]:
    return sorted(legs, key=_key)


class Group:
    """`count` units of one strategy. `legs` and `requirement` are those of a single unit."""

    def __init__(
        self, strategy: str, legs: list[Leg], count: int, requirement: int, permitted: bool = True
    ) -> None:
        self.strategy: Final = strategy
        self.legs: Final = legs
        self.count: Final = count
        self.requirement: Final = requirement
        self.permitted: Final = permitted  # false of a short that a cash account may not carry


class Grouping:
    """A division of a book's legs into groups, with their total requirement in fine units."""

    def __init__(self, groups: list[Group], exact: bool) -> None:
        self._groups = groups
        self.exact: Final = exact  # proven to be the least
        self.requirement = 0
        self.unpermitted = 0  # shares
        for group in groups:
            self.requirement += group.count * group.requirement
            if not group.permitted:
                for leg in group.legs:
                    self.unpermitted += abs(leg.qty) * leg.shares * group.count

    @property
    def groups(self) -> list[Group]:
        return self._groups


def in_the_money(option: Leg, price: int) -> int:
    amount = price - option.strike if option.kind == CALL else option.strike - price
    return amount if amount > 0 else 0


def out_of_the_money(option: Leg, price: int) -> int:
    amount = option.strike - price if option.kind == CALL else price - option.strike
    return amount if amount > 0 else 0

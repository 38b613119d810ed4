"""The whole state of one partition."""

from collections import deque
from collections.abc import Callable
from dataclasses import fields, replace
from functools import reduce
from typing import Final

from margingate.engine.accounts.account import Account, ControlGroup
from margingate.engine.accounts.alerts import Alert
from margingate.engine.accounts.booked import Booked
from margingate.engine.accounts.holders import Holders
from margingate.engine.accounts.working_order import PastOrder
from margingate.engine.base.reasons import Refusal
from margingate.engine.messages.events import Event
from margingate.engine.prices.market import Market
from margingate.engine.prices.price_cache import PriceCache
from margingate.engine.reference.rule_book import RuleBook
from margingate.engine.reference.terms import Controls

_MOST_CONTROLS_SHARED: Final = 1_000


def _overlay(under: Controls, over: Controls | None) -> Controls:
    """An account's own limits stand in for the firm's, but restrictions add up."""
    if over is None:
        return under
    given = {field.name: getattr(over, field.name) for field in fields(over)}
    given["restricted"] = (under.restricted or []) + (over.restricted or []) or None
    return replace(under, **{name: value for name, value in given.items() if value is not None})


class PartitionState:
    def __init__(
        self,
        rules: RuleBook,
        partition: int,
        placement: Callable[[str], int] | None,
        price_cache: PriceCache | None = None,
    ) -> None:
        self.market: Final = Market(rules, price_cache or PriceCache())
        self.partition: Final = partition
        self.placement: Final = placement
        self.now = 0
        self.sequence = 0  # the number of the last output
        self.generation = 0  # moves with whatever bears on every account's answers
        self.accounts: Final[dict[str, Account]] = {}
        self.opened: Final[list[Account]] = []  # the same, oldest first, for a sweep to go through
        self.elsewhere: Final[dict[str, str]] = {}  # other partitions' accounts, to their groups
        self.groups: Final[dict[str, ControlGroup]] = {}
        self.halts: Final[dict[tuple[str, str], bool]] = {}  # scope and name, to closing only
        self.opening_barred = ""  # why nobody may open, if the service says so; never journaled
        self.past: Final[deque[PastOrder]] = deque()  # ended orders, oldest first
        self.booked: Final[Booked] = {}
        self.alerts: Final[set[Alert]] = set()  # alerts that stand for no one account or group
        self.called: Final[dict[str, Account]] = {}  # those that a close has issued calls to
        self.close_cause = ""  # the id of the last `close`, which its reports name
        self.fitted_to = rules  # the edition that the accounts' terms follow
        self.touched: Final[list[Account]] = []  # by the outcome being applied
        self.holders: Final = Holders()
        self._controls: Final[dict[str, Controls]] = {}

    def home(self, group: str) -> int:
        """The partition that keeps that group."""
        return self.partition if self.placement is None else self.placement(group)

    def group_of(self, account: str) -> str | None:
        own = self.accounts.get(account)
        return self.elsewhere.get(account) if own is None else own.group.name

    def account_of(self, event: Event) -> Account:
        account = self.accounts.get(event.account)
        if account is None:
            text = f"account {event.account} has not been opened; send an account event first"
            raise Refusal("unknown_account", text)
        return account

    def _shared(self, controls: Controls) -> Controls:
        """Most accounts have the same limits, and one copy of them stays in the CPU's cache."""
        if controls is self.market.rules.controls:
            return controls
        if len(self._controls) >= _MOST_CONTROLS_SHARED:
            self._controls.clear()
        return self._controls.setdefault(repr(controls), controls)

    def controls_of(self, account: Account) -> Controls:
        """The settings' limits for all, its method, its group and itself, then its profile's."""
        rules, profile = self.market.rules, account.profile
        layers = [*rules.controls_for(profile.method, profile.group, account.name), profile.limits]
        return self._shared(reduce(_overlay, layers, rules.controls))

"""The writes that an outcome can make. `codec` gives the names that they are stored by.

Each sets a value and none works one out, so recovery gives the same state under any rules. Those
that trading makes all day are plain classes, as a dataclass is twenty times slower to build.
"""

from dataclasses import dataclass
from typing import Final

from margingate.engine.accounts.account import Account
from margingate.engine.accounts.alerts import Alert, ReportedFigure
from margingate.engine.accounts.booked import BookedEvent
from margingate.engine.accounts.calls import Calls
from margingate.engine.accounts.expired import ExpiredPosition
from margingate.engine.accounts.holding import Holding
from margingate.engine.accounts.working_order import WorkingOrder
from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.reasons import Reason
from margingate.engine.base.times import NO_TIME
from margingate.engine.messages.events import Profile
from margingate.engine.messages.outcomes import Change
from margingate.engine.optimizer.warm_start import WarmStart
from margingate.engine.prices.actions import CorporateAction
from margingate.engine.reference.listing import ProductTerms


class OrderPlaced(Change):
    """An order that passed, as `decide` holds it. It is stored as an `OrderWorking`."""

    def __init__(self, account: Account, order: WorkingOrder, restored: bool = False) -> None:
        self.account: Final = account
        self.order: Final = order
        self.restored: Final = restored


class OrderEnded(Change):
    def __init__(self, account: str, id: str) -> None:
        self.account: Final = account
        self.id: Final = id


class MarkSet(Change):
    """The fields are those of `Instrument`."""

    def __init__(
        self,
        symbol: str,
        bid: int,
        ask: int,
        mark: int,
        marked_at: int,
        heard_at: int,
        marked_reference: int = NO_PRICE,
        wide: bool = False,
        heard_reference: int = NO_PRICE,
    ) -> None:
        self.symbol: Final = symbol
        self.bid: Final = bid
        self.ask: Final = ask
        self.mark: Final = mark
        self.marked_at: Final = marked_at
        self.heard_at: Final = heard_at
        self.marked_reference: Final = marked_reference
        self.wide: Final = wide
        self.heard_reference: Final = heard_reference


@dataclass
class LastPriceSet(Change):
    """The last price that a stock, index or future had on a day that is over."""

    symbol: str
    date: str
    price: int


@dataclass
class SuspectSet(Change):
    """`before` is the price that it jumped from, or NO_PRICE once the doubt has ended."""

    symbol: str
    before: int
    at: int = NO_TIME


@dataclass
class StoredLeg:
    symbol: str
    side: str
    qty: int
    limit: int
    price: int
    left: int
    waiting: int = 0  # in millionths, as is the next
    filled: int | None = None  # if it is not `qty` less `left`
    effect: str = ""
    overstated: int = 0  # of `qty`, for a fraction of a share
    left_overstated: int = 0


@dataclass
class StoredLinks:
    one_of: int
    oco: str
    waits_for: int
    earlier: list[str]
    rounded_up: int


@dataclass
class OrderWorking(Change):
    account: str
    id: str
    legs: list[StoredLeg]
    amend_group: int
    net: int | None = None
    residue: int = 0
    gtc: bool = False
    replaces: str = ""
    mechanism: str = ""
    reasons: list[Reason] | None = None
    restored: bool = False  # from a snapshot, so not just now accepted
    uneven_since: int = 0
    tif: str = ""  # if it is neither day nor gtc
    until: str = ""
    stop: int = NO_PRICE
    oco: str = ""
    parent: str = ""
    qty_is_total: bool = False
    links: StoredLinks | None = None
    fee: int = 0


@dataclass
class OrderResized(Change):
    """An event changed an order that has ties to others. The lists are millionths by leg."""

    account: str
    id: str
    left: list[int]
    waiting: list[int]
    filled: list[int]
    rounded_up: int


class OrderFilled(Change):
    def __init__(self, account: str, id: str, symbol: str, left: int) -> None:
        self.account: Final = account
        self.id: Final = id
        self.symbol: Final = symbol
        self.left: Final = left


@dataclass
class OrderFractionSet(Change):
    """By how much what is left of the order's leg in that stock is now overstated."""

    account: str
    id: str
    symbol: str
    overstated: int


class OrderRemembered(Change):
    def __init__(
        self, account: str, id: str, content: str, reasons: list[Reason] | None, at: int
    ) -> None:
        self.account: Final = account
        self.id: Final = id
        self.content: Final = content
        self.reasons: Final = reasons
        self.at: Final = at


@dataclass
class OrdersCounted(Change):
    account: str
    accepted_at: list[int]


@dataclass
class IdenticalCounted(Change):
    """When the account's latest orders with those terms were accepted."""

    account: str
    order: str
    accepted_at: list[int]


@dataclass
class LocateSet(Change):
    """The fields are those of `Locate`."""

    account: str
    symbol: str
    located: int
    marked: int
    opened: int


class HoldingSet(Change):
    def __init__(
        self,
        account: str,
        symbol: str,
        qty: int,
        own_mark: int,
        basis: int,
        opened_today: int,
        unvalued: int,
        own_marked_at: int = NO_TIME,
        own_reference: int = NO_PRICE,
        fraction: int = 0,
    ) -> None:
        self.account = account
        self.symbol = symbol
        self.qty = qty
        self.fraction = fraction
        self.own_mark = own_mark
        self.basis = basis
        self.opened_today = opened_today
        self.unvalued = unvalued
        self.own_marked_at = own_marked_at
        self.own_reference = own_reference


class BalanceSet(Change):
    def __init__(
        self, account: str, cash: int, transfers: int, openings: int, fills_today: int
    ) -> None:
        self.account = account
        self.cash = cash
        self.transfers = transfers
        self.openings = openings
        self.fills_today = fills_today


class EventBooked(Change):
    def __init__(self, day: str, account: str, id: str, event: BookedEvent) -> None:
        self.day: Final = day
        self.account: Final = account
        self.id: Final = id
        self.event: Final = event


@dataclass
class Busted(Change):
    """Of the account's events of that id and type, the latest that still stands."""

    account: str
    id: str
    type: str
    overtaken: bool


@dataclass
class Format1Note(Change):
    """How format 1 remembered a booked event: as text. It is read, and never written."""

    day: str
    key: str
    contents: str


@dataclass
class AccountSet(Change):
    account: str
    profile: Profile


@dataclass
class AccountListed(Change):
    """An account of another partition."""

    account: str
    group: str


@dataclass
class AccountClosed(Change):
    """The figures that the next day's limits start from."""

    account: str
    closing_value: int
    closing_excess: int


@dataclass
class CloseRestated(Change):
    """The same figures, after a correction to something from before that close."""

    account: str
    closing_value: int
    closing_excess: int


@dataclass
class CallsSet(Change):
    account: str
    calls: Calls


@dataclass
class CloseDue(Change):
    account: str
    date: str


@dataclass
class DayClosed(Change):
    date: str
    cause: str
    keep_booked_from: str
    keep_exercises_from: str = ""
    marks_accounts: bool = True  # false if `AccountsDue` changes have done that, a few at a time


@dataclass
class AccountsDue(Change):
    """The day has ended for these accounts, and each is due its closing review."""

    accounts: list[str]
    date: str
    keep_exercises_from: str
    keep_booked_from: str = ""


@dataclass
class SeriesTidied(Change):
    """After a close, these expiries drop what has expired and pack what is idle."""

    expiries: list[str]
    is_last: bool = False


@dataclass
class EscrowSet(Change):
    account: str
    symbol: str
    qty: int


@dataclass
class BasketSet(Change):
    account: str
    root: str
    qty: int


@dataclass
class AdvanceSet(Change):
    """Cash-settled contracts exercised (or assigned, if negative) ahead of their settlement value,
    and what was paid for them meanwhile."""

    account: str
    symbol: str
    qty: int
    paid: int


@dataclass
class UnexercisedSet(Change):
    account: str
    symbol: str
    qty: int


@dataclass
class ExpiredSet(Change):
    """With no position, the expiry can no longer be corrected and is forgotten."""

    account: str
    symbol: str
    position: ExpiredPosition | None


@dataclass
class ExercisesSet(Change):
    """The shares under the options that an account exercised, on one side on one day.

    Format 1 didn't say which of a group's accounts it was, so its counts name the group instead.
    """

    account: str
    underlying: str
    side: int
    date: str
    shares: int
    group: str = ""


@dataclass
class QuoteSet(Change):
    account: str
    root: str
    symbol: str
    on: bool


@dataclass
class QuotingTimed(Change):
    account: str
    root: str
    count: int
    spent_us: int
    since: int


@dataclass
class WarmStartSet(Change):
    account: str
    underlying: str
    schedule: int
    warm_start: WarmStart


@dataclass
class AlertSet(Change):
    """An alert begins or ends, for an account, else for a group, else for the whole partition."""

    account: str
    group: str
    alert: Alert
    on: bool


@dataclass
class ReportedSet(Change):
    """With no value, the group is no longer reported for that."""

    group: str
    figure: ReportedFigure
    value: int | None


@dataclass
class ProductListed(Change):
    terms: ProductTerms


@dataclass
class HouseRatesSet(Change):
    """An empty account or root is any. With no keys, that scope's rates are taken back."""

    account: str
    root: str
    keys: list[str]
    rates: list[int]


@dataclass
class ReferencePartSet(Change):
    """A part of an upload that is not yet whole. The first drops any other upload of its kind."""

    kind: str
    version: str
    part: int
    data: str


@dataclass
class ReferenceLoaded(Change):
    """Each section, a name and its packed text, replaces the one of that name."""

    kind: str
    version: str  # of all the sections of its kind that are then in force
    sections: list[list[str]]


@dataclass
class ActionTaken(Change):
    """A split or a rename is remembered. What it does to accounts and prices are other changes."""

    action: CorporateAction


@dataclass
class PriceCleared(Change):
    """All that is known of the symbol's prices is forgotten, as it now means something else."""

    symbol: str


@dataclass
class HaltSet(Change):
    scope: str
    name: str
    on: bool
    closing_only: bool


@dataclass
class ScenariosSet(Change):
    symbol: str
    method: str
    values: list[int]
    came: str = ""  # the date, if that is not the outcome's own


@dataclass
class ExpirySettled(Change):
    roots: list[str]
    date: str
    value: int = NO_PRICE
    at: int = NO_TIME  # when it was first settled


@dataclass
class TimeSetBack(Change):
    """The operator's way back from a wall clock that ran ahead. See `set_back`."""

    now: int
    last_close: str


def holding_set(account: str, held: Holding) -> HoldingSet:
    """The change that would leave the holding as it is."""
    return HoldingSet(
        account,
        held.instrument.symbol,
        held.qty,
        held.own_mark,
        held.basis,
        held.opened_today,
        held.unvalued,
        held.own_marked_at,
        held.own_reference,
        held.fraction,
    )

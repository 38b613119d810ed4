"""The products that a split or a rename leaves, by OCC's ways of adjusting a contract."""

from math import gcd
from typing import Final

from margingate.engine.base.money import CENT, NO_PRICE, divide_nearest
from margingate.engine.base.reasons import Refusal
from margingate.engine.base.symbols import is_option_root
from margingate.engine.base.times import NO_TIME
from margingate.engine.messages.events import Action
from margingate.engine.prices import price_table
from margingate.engine.prices.actions import ClassChange
from margingate.engine.prices.market import Market
from margingate.engine.reference.catalogue import CONTRACT_KEYS
from margingate.engine.reference.deliverables import adjustment_of
from margingate.engine.reference.listing import ProductTerms
from margingate.engine.reference.products import Deliverable, Product, Value


def _option_root(ticker: str) -> str:
    """The options on BRK.B have the root BRKB."""
    return ticker.replace(".", "")


def _stated(product: Product, contract_only: bool) -> dict[str, Value]:
    stated = {key: entry.value for key, entry in product.stated.items() if key != "class"}
    return {
        key: value for key, value in stated.items() if key in CONTRACT_KEYS or not contract_only
    }


class NewTerms:
    """Building it raises Refusal if the action can't be. `mark` is the price in the new terms.

    `added` are the products that must be listed before any position moves to them, and `amended`
    the changes to those that are listed already.
    """

    def __init__(self, market: Market, event: Action, mark: int, at: int) -> None:
        self.market: Final = market
        self.event: Final = event
        self.mark: Final = mark
        self.at: Final = at
        self.classes: Final[list[ClassChange]] = []
        self.added: Final[list[ProductTerms]] = []
        self.amended: Final[list[ProductTerms]] = []
        common = gcd(event.before, event.after)
        self.before: Final = event.before // common
        self.after: Final = event.after // common
        found = [market.product(root) for root in sorted(market.master.roots_on(event.symbol))]
        family = [each for each in found if each is not None and each.underlying == event.symbol]
        if event.new_symbol != event.symbol:
            self._rename(family)
        else:
            self._split(family)
        self._follow_in_indexes()

    def _amend(self, root: str, given: dict[str, Value]) -> None:
        earlier = self.market.master.listings.get(root)
        self.amended.append(ProductTerms(root, "", given).after(earlier))

    def _follow_in_indexes(self) -> None:
        """A basket that qualified goes on qualifying."""
        event = self.event
        for root in sorted(self.market.master.components.get(event.symbol, ())):
            index = self.market.product(root)
            if index is not None:
                shares = dict(index.components)
                own = max(1, divide_nearest(shares.pop(event.symbol) * self.after, self.before))
                shares[event.new_symbol] = shares.get(event.new_symbol, 0) + own
                self._amend(root, {"components": shares})

    def _has_traded(self, name: str) -> bool:
        stock = self.market.instruments.get(name)
        return stock is not None and stock.mark != NO_PRICE and stock.first_marked_at <= self.at

    def _is_listed_in_advance(self, listed: Product) -> bool:
        """The built-in lists and OCC's reports may have a stock's new ticker before it trades."""
        master, root = self.market.master, listed.root
        own = master.standard(self.event.symbol)
        if own is None or root in master.products or self._has_traded(root):
            return False
        return own.category == listed.category and own.signed_leverage() == listed.signed_leverage()

    def _is_taken(self, name: str) -> bool:
        """A name that a rename gave up is free again, though its product is still there."""
        market = self.market
        if self._has_traded(name):
            return True  # though it may be in no list
        if market.master.listed(name) is None and name not in market.master.references:
            return False
        actions = market.actions.of(name)
        if not actions or actions[-1].symbol == actions[-1].new_symbol:
            return True
        return name == actions[-1].new_symbol or market.named(actions[-1].symbol).mark != NO_PRICE

    def _require_free(self, name: str, underlying: str) -> None:
        if not self._is_taken(name):
            return
        listed = self.market.master.listed(name)
        if listed is not None and (listed.cash_settled or listed.underlying != underlying):
            raise Refusal("not_permitted", f"{name} is taken by options on {listed.underlying}")
        if any(
            each.new_root == name for a in self.market.actions.of(underlying) for each in a.classes
        ):
            raise Refusal("not_permitted", f"{name} is taken by an earlier corporate action")
        if not (self.event.force or (listed is not None and self._is_listed_in_advance(listed))):
            text = f'{name} is listed already, or has a price. If it is meant, add "force": true'
            raise Refusal("not_permitted", text)

    def _rename(self, family: list[Product]) -> None:
        old, new = self.event.symbol, self.event.new_symbol
        if not is_option_root(_option_root(new)):
            raise Refusal("bad_event", f"{new} can't be the root of an option's symbol")
        self._require_free(new, new)
        for product in sorted(family, key=lambda each: each.root != old):
            root = product.root
            if root == old or root.startswith(_option_root(old)):
                suffix = "" if root == old else root[len(_option_root(old)) :]
                wanted = _option_root(new) + suffix
                is_free = not suffix or not self._is_taken(wanted)
                root = wanted if is_free and is_option_root(wanted) else root
            self.classes.append(ClassChange(product.root, root, 1, 1))
            is_standard = product.root == old or (root == _option_root(new) and not self.added)
            if is_standard:
                given = _stated(product, False)
                given.pop("underlying", None)
                given["source"] = product.source
                self.added.append(ProductTerms(new, product.category, given))
            if root != new and all(each.root != root for each in self.added):
                given = {**_stated(product, is_standard), "underlying": new}
                terms = ProductTerms(root, product.category, given)
                (self.amended if root == product.root else self.added).append(terms)

    def _split(self, family: list[Product]) -> None:
        symbol, is_whole = self.event.symbol, self.before == 1
        if is_whole and self.event.root not in ("", symbol, _option_root(symbol)):
            text = f"a split of 1 to {self.after} keeps the options' root; leave out 'root'"
            raise Refusal("bad_event", text)
        roots = [each.root for each in family]
        standard = _option_root(symbol) if _option_root(symbol) in roots else symbol
        for product in family:
            root, size = product.root, product.multiplier
            if is_whole and adjustment_of(product) is None:
                self.classes.append(ClassChange(root, root, size, size, self.after))
            elif root == standard and not is_whole:
                self._move_to_new_root(product)
            elif root not in (symbol, self.event.root):
                # There is only one new root, so another class keeps its own, and its strikes.
                self._amend(root, {"deliverable": self._deliverable(product.deliverable)})
                self.classes.append(ClassChange(root, root, size, size, 1, True))

    def _deliverable(self, was: Deliverable) -> dict[str, int]:
        """The whole shares that it becomes, and cash for the fraction."""
        shares, part = divmod(was.shares * self.after, self.before)
        if part and self.mark == NO_PRICE:
            text = f"{self.event.symbol} has had no price, which sets the cash for part of a share"
            raise Refusal("no_price", text)
        cash = was.cash + divide_nearest(part * self.mark, self.before * CENT) * CENT
        return {"shares": shares, "cash": cash if shares else max(CENT, cash)}

    def _move_to_new_root(self, product: Product) -> None:
        root, size = self.event.root or self._unnamed_root(product), product.multiplier
        if root in (self.event.symbol, product.root):
            raise Refusal("not_permitted", f"{root} is taken by the standard options")
        self._require_free(root, self.event.symbol)
        multiplier = max(size, size * self.after // self.before)
        given = {**_stated(product, True), "underlying": self.event.symbol}
        given["multiplier"] = multiplier
        given["deliverable"] = self._deliverable(product.deliverable)
        self.added.append(ProductTerms(root, product.category, given))
        self.classes.append(ClassChange(product.root, root, size, multiplier))

    def _unnamed_root(self, product: Product) -> str:
        """A stock whose options were never priced needs no `root`, and gets OCC's usual one."""
        for expiry in self.market.by_root.get(product.root, []):
            if expiry.is_option and any(q.heard_at != NO_TIME for q in price_table.quotes(expiry)):
                break
        else:
            for digit in "123456":
                root = _option_root(product.root)[:5] + digit
                if self.market.master.listed(root) is None:
                    return root
        text = f"a split of {self.before} to {self.after} needs 'root', for the adjusted options"
        raise Refusal("bad_event", text)

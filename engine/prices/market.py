"""One partition's view of the market: it joins the day, the security master and the prices.

Nothing here walks every series. An event touches the roots that it names, and a new day touches
each underlying once.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Final

from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.symbols import FUTURE, Symbol, future_symbol, parse_symbol
from margingate.engine.base.times import DAY, NEVER
from margingate.engine.prices import price_table
from margingate.engine.prices.actions import CorporateActions
from margingate.engine.prices.expiry import ROW_NAME, Expiry
from margingate.engine.prices.history import PriceHistory
from margingate.engine.prices.instrument import Chain, Instrument, LastPrice, Row
from margingate.engine.prices.price_cache import PriceCache
from margingate.engine.prices.settlement import Settlement
from margingate.engine.prices.trading_day import TradingDay
from margingate.engine.reference.house_rates import HouseRates
from margingate.engine.reference.master import SecurityMaster
from margingate.engine.reference.products import Product
from margingate.engine.reference.rule_book import RuleBook

# A price may move by a fiftieth of the reference price before the ceilings are worked out again.
BAND_PARTS: Final = 50
SETTLEMENTS_KEPT_DAYS: Final = 120


class Jump:
    """When a price jumped, and what it was before."""

    def __init__(self, before: int, at: int) -> None:
        self.before: Final = before
        self.at: Final = at


class Market(TradingDay):
    """A partition's instruments and prices, and the counters that tell when a cache is stale."""

    def __init__(self, rules: RuleBook, price_cache: PriceCache) -> None:
        super().__init__(rules)
        self.price_cache: Final = price_cache
        self.master: Final = SecurityMaster(rules)
        self.house_rates: Final = HouseRates()
        self.history: Final = PriceHistory()
        self.actions: Final = CorporateActions()
        self.settlements: Final[dict[tuple[str, date], Settlement]] = {}  # by root and day
        self.suspects: Final[dict[str, Jump]] = {}  # by symbol

        self.instruments: Final[dict[str, Instrument]] = {}
        self.non_options: Final[list[Instrument]] = []
        self.unknown_count = 0  # of instruments that are in no listed product
        self.chains: Final[dict[str, Chain]] = {}
        self.expiries: Final[dict[str, Expiry]] = {}  # of options, by name
        self.by_root: Final[dict[str, list[Expiry]]] = {}  # those of stocks and futures too

        # The prices that the journal has yet to be given.
        self.unsaved: Final[dict[str, Expiry]] = {}  # of instruments, by symbol
        self.unsaved_rows: Final[dict[Expiry, int]] = {}  # with a bit set for each such row

        self.version = 0  # moves with any price
        self.epoch = 0  # moves with any chain's
        self.round = 0  # moves with each sweep: see `Chain.travelled`
        self.listing = 0  # moves when any instrument's terms may have changed
        # The former underlyings of held instruments whose underlying or size has changed.
        self.reshaped: Final[set[str]] = set()
        self.ages_hold_from = 0  # between these times no instrument's `long_unpriced` changes
        self.ages_hold_until = -1

    def product(self, root: str) -> Product | None:
        product = self.master.product(root)
        return None if product is None else self.house_rates.charged(product)

    def accounts_with_house_rates(self) -> list[str]:
        """From the settings or from events. Each keeps its rates by root, in its cache."""
        return [*self.rules.house_accounts, *self.house_rates.scopes]

    def chain(self, underlying: str) -> Chain:
        chain = self.chains.get(underlying)
        if chain is None:
            chain = self.chains[underlying] = Chain(underlying)
        return chain

    def expiries_on(self, underlying: str) -> list[Expiry]:
        """Those of every class of options on it, with its own and its futures'."""
        roots = sorted(self.master.roots_on(underlying))
        found = [expiry for root in roots for expiry in self.by_root.get(root, [])]
        return [expiry for expiry in found if expiry.chain.underlying == underlying]

    def quotes(self) -> Iterator[LastPrice]:
        """Every price, in an order that does not depend on which came first or what is held."""
        for root in sorted(self.by_root):
            for expiry in sorted(self.by_root[root], key=lambda each: each.name):
                yield from price_table.quotes(expiry)

    def look_up(self, symbol: Symbol) -> Instrument | None:
        """The instrument, unless it is new and of an unknown product."""
        instrument = self.instruments.get(symbol.text)
        if instrument is None and (
            symbol.text in self.master.references
            or self.master.product_of(symbol.root, symbol.kind) is not None
        ):
            return self._add(symbol)
        return instrument

    def named(self, text: str) -> Instrument:
        """The instrument, which is made if need be, even if its product is unknown."""
        instrument = self.instruments.get(text)
        return instrument if instrument is not None else self._add(parse_symbol(text))

    def table_for(self, text: str) -> Expiry | None:
        """For a symbol with no instrument: where its price goes, if it is of a listed series."""
        expiry = self.expiries.get(text[:-ROW_NAME])
        if expiry is None and len(text) > ROW_NAME:
            symbol = parse_symbol(text)
            if symbol.strike and self.product(symbol.root) is not None:
                expiry = self._expiry(symbol)
        return expiry if expiry is not None and expiry.known else None

    def _expiry(self, symbol: Symbol) -> Expiry:
        expiry = self.expiries.get(symbol.text[:-ROW_NAME])
        if expiry is None:
            chain = self.chain(symbol.root)
            expiry = Expiry(symbol, self, self.master.unlisted, chain, self.price_cache)
            self.by_root.setdefault(symbol.root, []).append(expiry)
            if expiry.is_option:
                self.expiries[expiry.name] = expiry
            self._bind(expiry)
        return expiry

    def _add(self, symbol: Symbol) -> Instrument:
        expiry = self._expiry(symbol)
        instrument = Instrument(symbol, expiry, price_table.read(expiry, symbol.text))
        self.instruments[symbol.text] = expiry.instruments[symbol.text] = instrument
        if not instrument.is_option:
            self.non_options.append(instrument)
        self.unknown_count += not instrument.known
        return instrument

    def _bind(self, expiry: Expiry) -> None:
        """Give an expiry, and its instruments, the terms that the security master now has."""
        listed = self.master.product_of(expiry.root, expiry.kind)
        product = self.master.unlisted if listed is None else listed
        chain = self.chain(expiry.root if product is self.master.unlisted else product.underlying)
        expiry.follow(self.house_rates.charged(product), listed is not None, chain)
        expiry.settled = (expiry.root, expiry.settles) in self.settlements
        if expiry.is_option and expiry.expires is not None:
            if product.priced_on_futures:
                expiry.reference = self.forward(product, expiry.expires)
            else:
                expiry.reference = self.named(chain.underlying)
        for instrument in expiry.instruments.values():
            former, size = instrument.chain, (instrument.multiplier, instrument.shares)
            self.unknown_count += instrument.known - expiry.known
            instrument.take_terms()
            resized = size != (instrument.multiplier, instrument.shares)
            if instrument.holders and (former is not chain or resized):
                self.reshaped.add(former.underlying)

    def forward(self, product: Product, expiry: date) -> Instrument:
        """RG10-59: the future of that expiry once it has traded, else its indicative value."""
        future = self.named(future_symbol(product.underlying, expiry))
        indicative = product.indicative_values.get(expiry.year)
        if future.mark == NO_PRICE and indicative is not None:
            return self.named(indicative)
        return future

    def price_at_expiry(self, reference: Instrument, day: date) -> int:
        """Its last price on that day, in the terms of that day, which a split may have changed."""
        change = self.actions.since_expiry(reference.symbol, day)
        if change is None:
            return self.history.last_price(reference, day)
        return change.earlier_price(self.history.last_price(self.named(change.symbol.text), day))

    def await_fresh_prices(self) -> None:
        """After a recovery some prices may have been missed, so nothing opens on the old ones."""
        for reference in self.non_options:
            reference.recovered = True
        self.unsaved.clear()
        self.unsaved_rows.clear()

    def settlement(self, instrument: Instrument) -> Settlement | None:
        return self.settlements.get((instrument.root, instrument.settles))

    def may_correct(self, settlement: Settlement) -> bool:
        """Whether the settlement is recent enough to correct, and its value was kept."""
        return settlement.value != NO_PRICE and settlement.day >= self.correctable_from

    def settle(self, root: str, day: date, settlement: Settlement) -> None:
        self.settlements[root, day] = settlement
        self.terms_changed({root})

    def move_to(self, now: int) -> None:
        """Enter the part of the day that `now` falls in."""
        self.set_time(now)
        if self.rules is not self.master.rules:
            self.ages_hold_until = -1
            self.master.follow_edition(self.rules)
            self.drop_caches()
        self.day_changed()

    # What follows are the invalidations. Each is named for what has happened, and drops whatever
    # was worked out from the old state of affairs: the counters are written nowhere else.

    def drop_caches(self) -> None:
        """Work everything out again, as for a new edition of the rules. It is slow, but safe."""
        self.terms_changed({*self.by_root, *self.chains})

    def day_changed(self) -> None:
        """Any series may have expired, or become near-term."""
        self.listing += 1
        for chain in self.chains.values():
            self.chain_changed(chain)

    def terms_changed(self, roots: set[str]) -> None:
        """The products of those roots or tickers have changed, or an expiry of theirs settled."""
        self.listing += 1
        chains = [self.chains[root] for root in roots if root in self.chains]
        for root in roots:
            for expiry in list(self.by_root.get(root, [])):
                chains.append(expiry.chain)
                self._bind(expiry)
                chains.append(expiry.chain)
        for chain in set(chains):
            chain.limits = None
            chain.neighbours.clear()
            self.chain_changed(chain)

    def series_dropped(self, chain: Chain) -> None:
        """Some of its instruments are gone, and so may no longer lend their volatility."""
        chain.neighbours.clear()
        self.chain_changed(chain)

    def chain_changed(self, chain: Chain) -> None:
        """Marks as stale all that was worked out from this chain's terms and reference prices."""
        self.version += 1
        self.epoch += 1
        chain.version = chain.changed_at = self.version
        chain.epoch += 1
        chain.bands += 1
        chain.leave_bands()

    def set_row(self, expiry: Expiry, symbol: str, row: Row) -> None:
        """Stores the price of a series that has no `Instrument`.

        Nobody holds it, but the chain's version still moves, as a held series may borrow its
        volatility.
        """
        chain = expiry.chain
        if chain.neighbours and price_table.quote_of(expiry, symbol).mark == NO_PRICE:
            chain.neighbours.clear()  # this may be its first mark
        number = price_table.write(expiry, symbol, row)
        self.unsaved_rows[expiry] = self.unsaved_rows.get(expiry, 0) | 1 << number
        chain.version = self.version = self.version + 1

    def chains_on(self, reference: Instrument) -> list[Chain]:
        """The chains that rest on that price: its own, and any that use it as indicative value."""
        roots = self.master.indicated.get(reference.symbol, set())
        return [reference.chain] + [self.chain(self.master.products[r].underlying) for r in roots]

    def _reference_changed(self, reference: Instrument) -> None:
        for chain in self.chains_on(reference):
            self.chain_changed(chain)

    def _note_move(self, instrument: Instrument, mark: int) -> None:
        if instrument.round != self.round:
            instrument.round, instrument.round_mark = self.round, instrument.mark
        distance = abs(mark - instrument.round_mark)
        if instrument.is_option:
            if instrument.wide:
                pulled = min(max(mark, instrument.bid), instrument.ask)
                distance = max(distance, abs(pulled - instrument.round_mark))
            # A quote that comes late is nearer to growing old.
            distance = max(
                distance, 3 * abs(instrument.marked_reference - instrument.reference.mark)
            )
        instrument.chain.note_move(distance, self.round)

    def set_mark(self, instrument: Instrument, mark: int) -> None:
        """Sets the mark, and makes the chain's ceilings lapse if it is beyond what they allow for.

        Most prices stay within their band, and then every account's ceilings still hold. It is also
        called with an unchanged mark, when its age or a wide quote changes its value.
        """
        first = instrument.mark == NO_PRICE and mark != NO_PRICE
        if instrument.mark != NO_PRICE:
            self._note_move(instrument, mark)
        instrument.mark = mark
        self.version += 1
        instrument.version = instrument.chain.version = self.version
        if instrument.is_option:
            if first:
                instrument.chain.neighbours.clear()
            highest = max(mark, instrument.bid) if instrument.wide else mark
            fitted = instrument.cache.ceiling_bands == instrument.chain.bands
            reference, then = instrument.reference, instrument.marked_reference
            came_late = mark != NO_PRICE and not reference.band_low <= then <= reference.band_high
            if fitted and (came_late or highest > instrument.cache.highest_mark):
                instrument.cache.ceiling_bands = -1
                instrument.chain.epoch += 1
                self.epoch += 1
        elif first or not instrument.band_low <= mark <= instrument.band_high:
            if first:
                instrument.first_mark, instrument.first_marked_at = mark, instrument.marked_at
            instrument.band_low = mark - mark // BAND_PARTS
            instrument.band_high = mark + mark // BAND_PARTS
            self._reference_changed(instrument)
            if first and instrument.kind == FUTURE and instrument.product.priced_on_futures:
                self.terms_changed(self.master.roots_on(instrument.root))
        elif not instrument.known:
            for chain in self.chains_on(instrument):
                chain.version = self.version

    def age_references(self) -> None:
        self.ages_hold_from, self.ages_hold_until = 0, NEVER
        for reference in self.non_options:
            if reference.mark != NO_PRICE:
                self.age_reference(reference)

    def age_reference(self, reference: Instrument) -> None:
        """Notes whether it has had no price for `stale_holding_days`, and when that will change."""
        too_old_at = reference.marked_at + self.rules.terms.stale_holding_days * DAY + 1
        long_unpriced = self.now >= too_old_at
        if long_unpriced:
            self.ages_hold_from = max(self.ages_hold_from, too_old_at)
        else:
            self.ages_hold_until = min(self.ages_hold_until, too_old_at)
        if reference.long_unpriced != long_unpriced:
            reference.long_unpriced = long_unpriced
            self.listing += 1
            self._reference_changed(reference)

    def close_day(self, day: str) -> None:
        """Also forgets old settlements. See `tidying` for the rest of what a close forgets."""
        self.set_last_close(day)
        self.day_changed()
        known_from = self.today - timedelta(days=SETTLEMENTS_KEPT_DAYS)
        for key in [key for key in self.settlements if key[1] < known_from]:
            del self.settlements[key]

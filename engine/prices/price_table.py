"""A partition's prices for the series that nobody holds: for each, a row of the `price_cache`.

The market has some 1.5 million series, and a firm holds few of them. A row is plain bytes, which
the garbage collector does not track.

An OSI symbol such as GOOG160115C00750000 splits into its expiry's name, GOOG160115, and its row's
name, C00750000. While a series has an `Instrument`, that has the price and the row is out of date.
"""

from typing import Final

from margingate.engine.base.money import NO_PRICE
from margingate.engine.base.symbols import CALL, PUT, Symbol
from margingate.engine.base.times import NO_TIME
from margingate.engine.prices.expiry import ROW_NAME, Expiry
from margingate.engine.prices.instrument import LastPrice, Row
from margingate.engine.prices.price_cache import ROW

UNPRICED: Final = (NO_PRICE, NO_PRICE, NO_PRICE, NO_TIME, NO_TIME, NO_PRICE, False, NO_PRICE)
_pack: Final = ROW.pack
_unpack: Final = ROW.unpack


def write(expiry: Expiry, symbol: str, row: Row) -> int:
    """Returns the row's number, which stays the same for that series."""
    name, cached, rows = symbol[-ROW_NAME:], expiry.cached, expiry.rows
    packed: bytes = _pack(*row)
    number = cached.numbers.get(name, -1)
    if number < 0:
        number = cached.add(name, packed)
    while len(rows) <= number:
        rows.append(b"")
    rows[number] = cached.shared(number, packed, row[4])
    return number


def _stored(expiry: Expiry, number: int) -> bytes:
    """Empty if only other partitions have had a price for that series."""
    return expiry.rows[number] if 0 <= number < len(expiry.rows) else b""


def read(expiry: Expiry, symbol: str) -> Row:
    packed = _stored(expiry, expiry.cached.numbers.get(symbol[-ROW_NAME:], -1))
    return _unpack(packed) if packed else UNPRICED


def quote_of(expiry: Expiry, symbol: str) -> LastPrice:
    """The series' instrument, or else a passing copy of its row."""
    instrument = expiry.instruments.get(symbol)
    if instrument is not None:
        return instrument
    kind = CALL if symbol[-ROW_NAME] == "C" else PUT
    parsed = Symbol(symbol, expiry.root, kind, expiry.expires, int(symbol[1 - ROW_NAME :]) * 1000)
    return LastPrice(parsed, expiry, read(expiry, symbol))


def quotes(expiry: Expiry) -> list[LastPrice]:
    """All of its series, held or not, in the order of their symbols."""
    numbers = expiry.cached.numbers
    symbols = {expiry.name + name for name, number in numbers.items() if _stored(expiry, number)}
    return [quote_of(expiry, symbol) for symbol in sorted(symbols.union(expiry.instruments))]

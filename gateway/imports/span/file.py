"""Reads a SPAN file, gzipped or not, whole or not at all.

Each contract is turned into one line of text as soon as its element ends, so that memory stays a
small multiple of the file's size.
"""

from datetime import date
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, TreeBuilder
from xml.parsers import expat

from margingate.engine.api.span import (
    KINDS,
    SCENARIOS,
    Commodity,
    Series,
    SpanFile,
    Spread,
    contract_key,
)
from margingate.gateway.imports.span.commodities import (
    read_commodity,
    read_inter_spreads,
    read_twins,
)
from margingate.gateway.imports.span.elements import (
    Features,
    amount,
    code,
    day,
    millionths,
    number,
    period,
    required,
    text,
)
from margingate.gateway.imports.text import FileError, read_chunks

MAX_BYTES = 512 << 20  # once unzipped
_MAX_BYTES_BETWEEN_CONTRACTS = 32 << 20
_OPTION_FAMILIES = ("oopPf", "oofPf", "ooePf")


class _Reader:
    """Its methods raise ValueError, with the cause."""

    def __init__(self) -> None:
        self.features = Features()
        self.tree = TreeBuilder()
        self.contracts = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        # Entities can be declared only in a DOCTYPE, so with none there is nothing to expand.
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler = self.tree.start
        self.parser.CharacterDataHandler = self.tree.data
        self.parser.EndElementHandler = self._end

    def _refuse_doctype(self, *_declaration: object) -> None:
        raise ValueError("it has a DOCTYPE, which could declare entities; a SPAN file has none")

    def _end(self, tag: str) -> None:
        element = self.tree.end(tag)
        if tag == "opt":
            self._condense(element, ("o", "k", "p", "cvf"))
        elif tag == "fut":
            self._condense(element, ("cId", "pe", "setlDate"))
        elif tag in ("phy", "equity"):  # positions in these are never margined by the file
            self.contracts += 1
            element.clear()

    def _condense(self, contract: Element, kept: tuple[str, ...]) -> None:
        """Leaves its delta and losses as its text, and the `kept` children as its attributes."""
        array = self.features.check(
            self.features.one_rated(self.features.check(contract), "ra"),
        )
        losses = array.findall("a")
        if len(losses) != SCENARIOS:
            raise ValueError(f"a risk array has {len(losses)} values, and we compute only 16")
        figures = [number(required(array, "d"), "d"), *(number(a.text, "a") for a in losses)]
        values = {tag: text(contract, tag) for tag in kept}
        values["line"] = str(self.parser.CurrentLineNumber)
        contract.clear()
        contract.attrib, contract.text = values, " ".join([str(millionths(f)) for f in figures])
        self.contracts += 1

    def parse(self, path: str | Path) -> Element:
        size = since_contract = 0
        for chunk in read_chunks(path):
            size, before = size + len(chunk), self.contracts
            if size > MAX_BYTES:
                raise ValueError(f"it is over the limit of {MAX_BYTES >> 20} MB, once unzipped")
            if chunk.startswith(b"PK\x03\x04") and size == len(chunk):
                raise ValueError("it is a zip archive; unzip it first")
            self.parser.Parse(chunk)
            since_contract = since_contract + len(chunk) if self.contracts == before else 0
            if since_contract > _MAX_BYTES_BETWEEN_CONTRACTS:
                raise ValueError(f"{since_contract >> 20} MB of it have no contract")
        self.parser.Parse(b"", True)
        return self.tree.close()


def _restored(contract: Element) -> Element:
    """A condensed contract with its kept children again, to be read like any other element."""
    element = Element(f"{contract.tag} ending on line {contract.get('line')}")
    for tag, value in contract.items():
        SubElement(element, tag).text = value
    return element


def _option_rows(series: Element, family: Element) -> dict[str, str]:
    rows: dict[str, str] = {}
    for option in series.findall("opt"):
        terms = _restored(option)
        if (right := required(terms, "o").upper()) not in ("C", "P"):
            raise ValueError(f"{terms.tag} is neither a call nor a put")
        key = contract_key(KINDS[right], millionths(number(required(terms, "k"), "k")))
        if key in rows:
            raise ValueError(f"{terms.tag} is listed twice")
        # The nearest contract value factor that is not 0 counts.
        factors = (number(text(each, "cvf") or "0", "cvf") for each in (terms, series, family))
        if (factor := next(filter(None, factors), 0)) <= 0:
            raise ValueError(f"{terms.tag} has no cvf above 0, nor has its series or family")
        rows[key] = f"{round(amount(terms, 'p') * factor)} {option.text}"
    return rows


class _Organization:
    """One clearing house's part of the file."""

    def __init__(self, element: Element, features: Features) -> None:
        self.features = features
        self.commodities: list[Commodity] = []
        self.currencies: set[str] = set()
        self.linked: dict[tuple[str, str], str] = {}  # each family's commodity
        self.future_months: dict[tuple[str, ...], int] = {}  # by exchange, family and contract
        twins = read_twins(features.check(element))
        for definition in element.findall("ccDef"):
            try:
                self._add_commodity(definition, twins)
            except ValueError as fault:
                raise ValueError(f"commodity {text(definition, 'cc')[:32]}: {fault}") from None
        self.inter_spreads = read_inter_spreads(element, features)
        families = [
            (family, (text(exchange, "exch"), required(family, "pfId")))
            for tag in ("futPf", *_OPTION_FAMILIES)
            for exchange in element.findall("exchange")
            for family in features.check(exchange).findall(tag)
        ]
        self.series = [series for family, link in families for series in self._series(family, link)]

    def _add_commodity(self, definition: Element, twins: list[int]) -> None:
        self.commodities.append(read_commodity(definition, twins, self.features))
        self.currencies.add(code(definition, "currency"))
        for link in map(self.features.check, definition.findall("pfLink")):
            name = self.commodities[-1].code
            if self.linked.setdefault((text(link, "exch"), required(link, "pfId")), name) != name:
                raise ValueError(f"family {text(link, 'pfId')} is in another commodity too")

    def _series(self, family: Element, link: tuple[str, str]) -> list[Series]:
        """`link` is the exchange and number by which a commodity links to this product family."""
        element = self.features.check(family)
        product = code(element, "pfCode")
        if (commodity := self.linked.get(link)) is None:
            raise ValueError(f"no ccDef links to the {element.tag} {product}")
        self.currencies.update(filter(None, [text(element, "currency").upper()]))
        found = []
        for future in element.findall("fut"):
            terms, rows = _restored(future), {"F": f"0 {future.text}"}
            when, settles = period(terms, "pe"), day(terms, "setlDate")
            month = self.future_months[*link, text(terms, "cId")] = int(when[:6])
            found.append(Series(product, when, settles, commodity, month, rows))
        for series in map(self.features.check, element.findall("series")):
            # Only an option that is paid for at once has a net option value of price × cvf.
            self.features.require(element, "valueMeth", "EQTY")
            self.features.require(element, "priceMeth", "STD")
            when, settles = period(series, "pe"), day(series, "setlDate")
            underlying = tuple(text(series, f"undC/{tag}") for tag in ("exch", "pfId", "cId"))
            month = int(when[:6])
            if element.tag == "oofPf":
                month = self.future_months.get(underlying, month)
            rows = _option_rows(series, element)
            found.append(Series(product, when, settles, commodity, month, rows))
        return found


def _build(root: Element, features: Features) -> SpanFile:
    if root.tag != "spanFile":
        raise ValueError(f"it is not a SPAN file: it begins with <{root.tag[:40]}>")
    points = features.check(root).findall("pointInTime")
    if len(points) != 1:
        raise ValueError(f"it has {len(points)} of pointInTime, and we compute only one")
    try:
        business_day = date.fromisoformat(text(points[0], "date"))
    except ValueError:
        raise ValueError("its pointInTime needs a date such as 20160517") from None
    parts = [
        _Organization(each, features) for each in features.check(points[0]).iter("clearingOrg")
    ]
    currencies = sorted({currency for part in parts for currency in part.currencies})
    if len(currencies) > 1:
        features.refuse(f"more than one currency ({', '.join(currencies)})")
    commodities = [commodity for part in parts for commodity in part.commodities]
    if len({commodity.code for commodity in commodities}) < len(commodities):
        raise ValueError("two of its ccDef have the same code")
    series = [each for part in parts for each in part.series]
    if not any(each.rows for each in series):
        raise ValueError("it has no futures or options")
    spreads: list[Spread] = [spread for part in parts for spread in part.inter_spreads]
    return SpanFile(business_day.isoformat(), currencies[0], commodities, spreads, series)


def read_span(path: str | Path) -> SpanFile:
    """Raises FileError for a file that is damaged, or uses a feature that we don't compute."""
    reader, line = _Reader(), 0
    try:
        root = reader.parse(path)
    except expat.ExpatError as fault:
        cause = f"it is not XML, or is damaged or cut off: {expat.ErrorString(fault.code)}"
        raise FileError(str(path), fault.lineno, cause) from None
    except (ValueError, LookupError) as fault:  # the latter for an encoding that is not known
        line, cause = reader.parser.CurrentLineNumber, str(fault)
    else:
        try:
            file, cause = _build(root, reader.features), ""
        except ValueError as fault:
            cause = str(fault)
    if reader.features.refused:
        line, cause = 0, f"it uses what we don't compute: {'; '.join(reader.features.refused)}"
    if cause:
        raise FileError(str(path), line, cause)
    return file

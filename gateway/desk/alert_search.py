"""How what someone types is matched with the words that the console shows of an alert."""

import re
from datetime import datetime

from margingate.engine.base.calendar import CHICAGO

MOST_TERMS = 10


def shown_time(moment: datetime) -> str:
    return f"{moment.astimezone(CHICAGO):%Y-%m-%d %H:%M:%S} CT"


def searchable(*parts: str) -> str:
    return " " + " ".join(parts).casefold()


def patterns(search: str) -> list[str]:
    """An SQLite GLOB for each term, all of which must match.

    A term matches the start of a word. One that ends in a digit is a whole number or name, so that
    `T1` does not find T10.
    """
    found = []
    for term in search.casefold().split()[:MOST_TERMS]:
        before = "[^a-z0-9]" if term[0].isalnum() else ""
        after = "[^0-9]" if term[-1].isdigit() else ""
        literal = re.sub(r"[*?\[]", r"[\g<0>]", term[:200])
        found.append(f"*{before}{literal}{after}*")
    return found

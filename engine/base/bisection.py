"""Finds where a test of whole numbers begins to hold, in few tries."""

from collections.abc import Callable


def first_between(low: int, high: int, holds: Callable[[int], bool]) -> int:
    """The test is taken to fail at `low` and to hold at `high`. Neither is tried."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def first_above(low: int, most: int, holds: Callable[[int], bool]) -> int:
    """As `first_between`, trying small numbers first. It is `most + 1` if the test never holds."""
    high = min(max(1, 4 * low), most + 1)
    while high <= most and not holds(high):
        low, high = high, min(4 * high, most + 1)
    return first_between(low, high, holds)

import random
from fractions import Fraction

import pytest

from margingate.engine.margin.net_capital.haircuts import HAIRCUT
from margingate.engine.margin.net_capital.least_haircut import least_haircut
from margingate.engine.margin.strategy.formulas.schedules import INITIAL
from margingate.engine.margin.strategy.formulas.strategy import arithmetic, rule
from tests.engine.optimizer.books import FINE, STYLES, legs_of, option, random_book, stock
from tests.model import haircuts as model


def in_dollars(books):
    haircut = least_haircut([legs_of(book) for book in books])
    assert haircut.exact
    return Fraction(haircut.requirement, FINE), Fraction(haircut.adjustment, FINE)


@pytest.mark.parametrize(
    ("book", "haircut", "adjustment"),
    [
        ([option("call", -1, 105, 2)], 1000, 200),
        ([option("call", -1, 90, 11)], 1500, 100),
        ([option("put", -1, 80, 1)], 750, 100),
        ([option("put", -1, 10, 1, price=10)], 250, 100),
        ([option("put", -1, 10, 1, price=10, multiplier=10)], 25, 10),
        ([option("call", 1, 100, 4)], 200, 0),
        ([stock(100)], 1500, 0),
        ([stock(100), option("put", 1, 95, 2)], 500, -200),
        ([stock(-100), option("call", 1, 95, 7)], 25, -200),
        ([stock(100), option("call", -1, 95, 7)], 1000, 200),
        ([stock(100), option("call", -1, 80, 21)], 25, 100),
        ([option("call", -1, 100, 4), option("call", 1, 105, 3, expiry=2)], 500, 100),
        ([option("put", 1, 100, 4), option("put", -1, 95, 2)], 0, -200),
    ],
)
def test_a_strategy_has_the_haircut_and_adjustment_of_the_appendix(book, haircut, adjustment):
    assert in_dollars([book]) == (haircut, adjustment)
    [group] = least_haircut([legs_of(book)]).groupings[0].groups
    assert arithmetic(group, INITIAL).endswith(f" = ${haircut:,}.00")
    assert rule(group).startswith("SEC Rule 15c3-1")


@pytest.mark.parametrize(("short", "haircut"), [(100, 6000), (200, 7500), (1600, 24000)])
def test_stock_on_the_lesser_side_is_free_up_to_a_quarter_of_the_greater(short, haircut):
    assert in_dollars([[stock(400)], [stock(-short)]]) == (haircut, 0)


def test_a_hedge_is_left_unused_when_its_stock_is_offset_for_nothing():
    hedged = [stock(-100), option("call", 1, 110, 1)]
    assert in_dollars([[stock(400)], hedged]) == (6050, 0)


def test_haircut_alone_is_for_one_contract():
    assert HAIRCUT.alone(legs_of([option("call", -7, 105, 2)])[0]) == 1000 * FINE


def test_an_account_s_haircut_is_the_least_of_every_pairing():
    for seed in range(200):
        rng = random.Random(seed)
        books = [random_book(rng, rng.choice(STYLES), 4) for _ in range(rng.randint(0, 4))]
        assert in_dollars(books) == model.least(books), books

"""Factoring and solving with placeholders for sums."""

import sympy as sp

from tbutils.analysis._symbolic.algebra import Shorthand, exact

a, b, c, p = sp.symbols("a b c p")


def test_a_sum_is_written_to_be_positive():
    assert Shorthand({}).tidy(b - b * p).args == (b, 1 - p)
    assert set(Shorthand({"a": 1, "b": 2}).tidy(c * a - c * b).args) == {-1, c, b - a}
    assert set(Shorthand({"a": 2, "b": 1}).tidy(c * a - c * b).args) == {c, a - b}


def test_hiding_leaves_no_sum_and_showing_undoes_it():
    shorthand = Shorthand({})
    formula = sp.sqrt(a + b) * (1 - p) / (a + c) ** 2
    hidden = shorthand.hide(formula)
    assert not hidden.has(sp.Add)
    assert shorthand.show(hidden) == formula


def test_solving_by_blocks_gives_the_inverse():
    shorthand = Shorthand({})
    matrix = sp.Matrix([[a + b, -c, -p], [-a, c + p, 0], [0, 0, 1 + p]])
    inverse = shorthand.solve(matrix, sp.eye(3)).applyfunc(shorthand.show)
    assert (matrix * inverse).applyfunc(sp.cancel) == sp.eye(3)


def test_a_float_is_read_as_it_was_typed():
    assert exact(0.1 + 0.2) == sp.Rational(3, 10)

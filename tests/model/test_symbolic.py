import ast

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import exprel as scipy_exprel

from bgbrian._model.functions import exprel
from bgbrian._model.symbolic import numeric, to_brian2, to_sympy

NUMPY = {
    name: getattr(np, name)
    for name in ("exp", "sin", "tanh", "arctan", "floor", "ceil", "sign", "clip", "expm1")
}
NUMPY |= {"exprel": scipy_exprel, "mV": 1e-3}

leaves = st.sampled_from(["x", "y", "2", "0.37", "(x/mV/1000)"])
forms = [
    "({} + {})", "({} - {})", "({} * {})", "({} / (1 + ({})**2))", "(-{})", "({})**3", "exp(tanh({}))",
    "exprel(sin({}))", "abs({})", "arctan({})", "expm1(sin({}))", "clip({}, -0.41, 0.53)", "int({} > 0.123)",
    "int({} <= 0.123 or not {} < 0.77)", "floor({} + 0.123)", "(({} + 0.123) % 0.7)", "int({} + 0.123)",
]  # fmt: skip
expressions = st.recursive(
    leaves,
    lambda inner: st.builds(lambda form, a, b: form.format(a, b), st.sampled_from(forms), inner, inner),
    max_leaves=8,
)


@given(expressions)
def test_an_expression_keeps_its_value_through_sympy_and_back(text):
    values = {"x": 0.618034, "y": -1.414214}
    expected = eval(text, NUMPY | values)
    converted = to_sympy(ast.parse(text, mode="eval").body)
    assert numeric([converted])(values)[0] == pytest.approx(expected, abs=1e-9)
    assert eval(to_brian2(converted), NUMPY | values) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("x", [-30, -0.11, -1e-9, 0, 0.09, 4])
def test_derivatives_of_exprel_are_finite_and_right(order, x):
    expected = float(mpmath.quad(lambda s: s**order * mpmath.exp(x * s), [0, 1]))
    derivative = exprel(sympy.Symbol("x"), 0).diff(sympy.Symbol("x"), order)
    assert numeric([derivative])({"x": x})[0] == pytest.approx(expected, rel=1e-9)
    assert eval(to_brian2(derivative), NUMPY | {"x": x}) == pytest.approx(expected, rel=1e-9)

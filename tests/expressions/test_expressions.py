import math
import operator

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from leeward import InputError
from leeward.expressions.expression import Expression
from leeward.expressions.tree import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def mesh():
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)


def in_ufl(mesh, expression, t=0.0):
    def constant(value):
        return dolfinx.fem.Constant(mesh, value)

    return expression.to_ufl(ufl.SpatialCoordinate(mesh), constant(t), constant)


def compiled(mesh, terms, x):
    """The values of UFL terms at points x, through FFCx."""
    code = dolfinx.fem.Expression(
        ufl.as_vector(terms), x[:, None], jit_options={"cffi_extra_compile_args": ["-O0"]}
    )
    return code.eval(mesh, np.array([0], dtype=np.int32)).reshape(len(x), -1).T


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*3^2", 18),
        ("2**-1*4", 2),
        ("8/4/2 - 1 - 1", -1),
        ("1 < 2 <= 2 != 3", 1),
        ("3 > 2 > 2", 0),
        ("(2 > 1) + (2 > 1) - -(1 > 0)", 3),
        ("not 1 > 2 and 0 or 5", 1),
        ("max(1, 7, 3) + min(4, 2, 3, 9)", 9),
        ("atan2(1, 0) / pi", 0.5),
        ("−1.5e−1\u00a0×\u202f2 ", -0.3),
        (".5 + 5. + 1_000 + 007", 1012.5),
        ("lambda * ε + notch", 7),
        ("where(0, 1/0, 2)", 2),
    ],
)
def test_values(text, value):
    assert Expression(text, {"lambda": 2, "ε": 3.0, "notch": 1}).value() == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("angel", "Did you mean 'angle'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("Sin(x)", "Did you mean 'sin'"),
        ("sin", "is a function"),
        ("x(1 - x)", "to multiply"),
        ("2x", "character 2.*to multiply"),
        ("0,5", "point, not a comma"),
        ("sin(0,5)", "takes 1 argument, but was given 2.*point"),
        ("where(x, 1)", "condition, if_true, if_false"),
        ("max(x)", "2 or more"),
        ("(1 + x", "ends too soon"),
        ("x = 1", "=="),
        ("x[0]", "x, y and z"),
        ("np.sin(x)", "no prefix"),
        ("1e999", "too large"),
        ("9**9**9", "inf"),
        ("(-8)^(1/3)", "nan"),
        ("x + t", "depends on t, x"),
        ("__import__('os')", "unknown function"),
        pytest.param("1+" * 10_000 + "1", "limit is 20000", id="long"),
        pytest.param("(" * 51 + "x" + ")" * 51, "nested too deeply", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested too deeply", id="signs"),
        pytest.param("x^" * 101 + "x", "nested too deeply", id="powers"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text, {"angle": 1}).value()


def test_constants_are_checked():
    for constants in ({"x": 1}, {"pi": 3}, {"a": "1"}, {"a": math.nan}):
        with pytest.raises(InputError, match="constant"):
            Expression("1", constants)


def test_shapes_and_variables(mesh):
    x = np.array([[1.0, 2.0], [3.0, 4.0], [0.0, 0.0]])
    assert Expression("2").evaluate(x).tolist() == [2, 2]
    assert Expression("t").evaluate(x[:, :0], 1).shape == (0,)
    assert Expression("x + y * t").evaluate(x, 2).tolist() == [7, 10]
    assert not np.shares_memory(Expression("x").evaluate(x), x)
    assert np.isnan(Expression("log(-x)").evaluate(x)).all()
    assert Expression("pi * y + t").variables == {"y", "t"}
    with pytest.raises(InputError, match="1D"):
        in_ufl(mesh, Expression("y"))


def test_numbers_stay_out_of_the_form(mesh):
    seen = []
    Expression("2*pi*x^2 + 2 - x^n + (1 > 0)", {"n": 2}).to_ufl(
        ufl.SpatialCoordinate(mesh), 0, lambda value: seen.append(value) or ufl.Constant(mesh)
    )
    assert seen == [2 * math.pi, 2, 2, 1]
    signatures = {
        (in_ufl(mesh, Expression(f"{a}*x + where(x > a, 1, x^a)", {"a": a})) * ufl.dx).signature()
        for a in (0, 1, 2, 0.37)
    }
    assert len(signatures) == 1


def test_every_function_and_its_derivative_through_ffcx(mesh):
    special = {
        "where": "x > 0.5, x*x, x",
        "min": "x*x, 0.3, x",
        "max": "x*x, 0.3",
        "atan2": "x, -1",
        "acosh": "x + 1",
    }
    texts = [f"{name}({special.get(name, 'x')})" for name in FUNCTIONS]
    texts += [
        "asinh(-90*x)",
        "asinh(x/1e3)",
        "atanh(x/1e3)",
        "erfc(27*x)",
        "erfc(4*x)",
        "erfcx(9*x - 3)",
        "sech(-x)",
        "2^x",
        "x^-2",
    ]
    texts += ["(0.2 < x < 0.8 and not t or x == 7) * x"]
    expressions = [Expression(text) for text in texts]
    terms = [in_ufl(mesh, expression) for expression in expressions]
    x, h = np.array([0.11, 0.4, 0.62, 0.63, 0.93]), 1e-6
    values, slopes = np.split(compiled(mesh, terms + [term.dx(0) for term in terms], x), 2)
    for expression, value, slope in zip(expressions, values, slopes, strict=True):
        below, at, above = (expression.evaluate(x[None] + step) for step in (-h, 0, h))
        assert_allclose(value, at, rtol=1e-12, err_msg=expression.text)
        assert_allclose(slope, (above - below) / (2 * h), rtol=1e-6, err_msg=expression.text)


def test_derivatives_stay_finite_where_the_rules_overflow(mesh):
    x = np.array([0.0, 0.5, 0.854, 1.0])
    s = x - 0.5
    cases = {
        "(x - 0.5)^(1 + 2)": [s**3, 3 * s**2, 6 * s],
        "(x - 0.5)^(1 + 0)": [s, 1 + 0 * s, 0 * s],
        "(x - 0.5)^0": [1 + 0 * s, 0 * s, 0 * s],
        "tanh(2000*(x - 0.25))": [np.sign(x - 0.25), 0 * s, 0 * s],
        "1/(1 + exp(2000*(x - 0.5) + 1000*(x == 0.5)))": [x < 0.5, 0 * s, 0 * s],
        "sech(1e4*(x - 0.25)) + erfc(1e200*(x + 1))": [0 * s] * 3,
        "max(sqrt(x), 2)": [2 + 0 * s, 0 * s, 0 * s],
        "min(log(x - 2), 1)": [np.nan * s],
    }
    terms = []
    for text, expected in cases.items():
        u = in_ufl(mesh, Expression(text))
        terms += [u, u.dx(0), u.dx(0).dx(0)][: len(expected)]
    assert_allclose(compiled(mesh, terms, x), np.concatenate(list(cases.values())), atol=1e-14)


def test_long_and_deep_expressions_through_ffcx(mesh):
    long = Expression("0" + "".join(f" {'+-'[k % 3 == 0]} {k}*x" for k in range(1, 501)))
    deep = Expression("1 + x*(" * 49 + "1" + ")" * 49)
    x = np.array([0.25, 0.5])
    factor = sum(-k if k % 3 == 0 else k for k in range(1, 501))
    expected = [factor * x, (1 - x**50) / (1 - x), 1 / (1 - x) ** 2]
    assert_allclose([long.evaluate(x[None]), deep.evaluate(x[None])], expected[:2])
    assert_allclose(
        compiled(mesh, [in_ufl(mesh, long), in_ufl(mesh, deep), in_ufl(mesh, deep).dx(0)], x), expected
    )


# A random formula is its text and a plain Python function of (x, t).
UNARY = {
    "sin": math.sin,
    "tanh": math.tanh,
    "abs": abs,
    "-": operator.neg,
    "erfc": math.erfc,
    "not ": operator.not_,
}
BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "<": operator.lt, ">=": operator.ge}
BINARY |= {"and": lambda a, b: bool(a and b), "or": lambda a, b: bool(a or b)}


def unary(name, a):
    return f"({name}({a[0]}))", lambda *at: UNARY[name](a[1](*at))


def binary(name, a, b):
    return f"({a[0]} {name} {b[0]})", lambda *at: BINARY[name](a[1](*at), b[1](*at))


def ternary(name, *parts):
    function = {"min": min, "max": max, "where": lambda c, a, b: a if c else b}[name]
    return f"{name}({', '.join(p[0] for p in parts)})", lambda *at: function(*(p[1](*at) for p in parts))


formulas = st.recursive(
    st.sampled_from([("x", lambda x, t: x), ("t", lambda x, t: t)])
    | st.integers(-8, 8).map(lambda n: (str(n / 4), lambda x, t: n / 4)),
    lambda inner: (
        st.builds(unary, st.sampled_from(list(UNARY)), inner)
        | st.builds(binary, st.sampled_from(list(BINARY)), inner, inner)
        | st.builds(ternary, st.sampled_from(["min", "max", "where"]), inner, inner, inner)
    ),
    max_leaves=12,
)


@settings(max_examples=100, suppress_health_check=list(HealthCheck))
@given(formulas, st.sampled_from([0.0, 0.25, 0.8]))
def test_random_trees_agree_in_python_numpy_and_ufl(mesh, formula, x):
    text, function = formula
    expression, expected = Expression(text), pytest.approx(float(function(x, 0.5)), abs=1e-12)
    assert expression.evaluate(np.array([[x]]), 0.5)[0] == expected
    numbers = {}

    def constant(value):
        numbers[symbol := ufl.Coefficient(space)] = value
        return symbol

    space = ufl.FunctionSpace(mesh.ufl_domain(), mesh.ufl_domain().ufl_coordinate_element().sub_elements[0])
    assert expression.to_ufl(ufl.SpatialCoordinate(mesh), constant(0.5), constant)((x,), numbers) == expected


@given(st.lists(st.tuples(st.sampled_from(["+", "-", "*", "/", "*-"]), st.integers(1, 9)), max_size=40))
def test_unbracketed_arithmetic_is_pythons(steps):
    text = "x" + "".join(f"{sign}{number}.0" for sign, number in steps)
    assert Expression(text).evaluate(np.array([[0.7]]))[0] == pytest.approx(eval(text, {"x": 0.7}), rel=1e-9)


PIECES = [*"xyt019.,e+-*/^()<>= ", "**", "and", "not", "max(", "sin(", "where(", "pi", "1e308", "²", "٣"]


@settings(max_examples=400)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_text_gives_values_or_an_input_error(text):
    try:
        expression = Expression(text)
    except InputError as error:
        assert str(error).startswith("expression ")
    else:
        assert expression.evaluate(np.ones((3, 2))).shape == (2,)

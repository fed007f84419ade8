"""What the imported text computes, against formulas worked out here."""

import math
import random

import numpy as np
import pytest
from brian2 import cm, mA, mM, ms, mV
from scipy import constants

from bgbrian import load_model
from bgbrian._messages import InputError
from bgbrian._nmodl.units import conversion_factor

CHANNEL = """\
NEURON {{ SUFFIX x NONSPECIFIC_CURRENT i }}
PARAMETER {{ g = 0.001 (S/cm2) half = -40 (mV) k = 8 (mV) }}
ASSIGNED {{ v (mV) i (mA/cm2) a b }}
STATE {{ w }}
BREAKPOINT {{
    SOLVE gate METHOD cnexp
    i = g*w*v
}}
DERIVATIVE gate {{
    {rate}
    w' = a*(1 - w) - w
}}
{rest}
"""


def test_gates_at_the_voltages_where_their_source_is_0_over_0(imported, mods, lines_of):
    text = imported(mods / "gates.mod").text
    cell = {"E_Na": 45 * mV, "E_K": -95 * mV, "m_demo": 0.5, "h_demo": 0.4, "w": 0.2}
    warmth = 2.5**0.9
    at_half = lines_of(text, v=-37 * mV, **cell)
    assert at_half["minf"] == pytest.approx(0.2 / 0.35)
    assert at_half["mtau"] / ms == pytest.approx(1 / (0.35 * 7) / warmth)
    assert at_half["htau"] / ms == pytest.approx(5.4)
    assert at_half["I_Na_demo"] / (mA / cm**2) == pytest.approx(0.02 * 0.125 * 0.4 * -82)
    assert at_half["I_K_demo"] / (mA / cm**2) == pytest.approx(40e-4 * 0.04 * 58)
    assert lines_of(text, v=-30 * mV, **cell)["an"] * ms == pytest.approx(warmth * 0.09)


def test_the_text_reads_like_a_shipped_file(imported, mods):
    text = " ".join(imported(mods / "gates.mod").text.split())
    for line in [
        "# Made-up sodium and potassium channels # Imported from gates.mod",
        "I_Na_demo = gnabar * m_demo**3 * h_demo * (v - ena) : amp/meter**2",
        "gnabar = 0.02*siemens/cm**2 : siemens/meter**2 # peak conductance",
        "dw/dt = an * (1 - w) - bn * w : 1",
        "hinf = 1 / (1 + exp((v/mV + 58)/6)) : 1",
        "w_initial = 0.25 : 1",
        "ek = E_K : volt",
    ]:
        assert line in text
    assert "m_demo_initial" not in text


def test_ghk_at_0_mv_and_nernst(imported, mods, lines_of):
    state = {"m_cap": 1.0, "cai": 1e-3 * mM, "buffer": 0.01 * mM}
    lines = lines_of(imported(mods / "calcium.mod").text, v=0 * mV, Ca_out=2 * mM, **state)
    faraday = constants.e * constants.N_A
    nernst_mv = 1e3 * constants.R * 303.15 / (2 * faraday) * math.log(2000)
    assert lines["eca"] / mV == pytest.approx(nernst_mv)
    expected = 2e-5 * 2e-3 * faraday * (1e-3 - 2) - 1e-7 * nernst_mv
    assert lines["I_Ca_cap"] / (mA / cm**2) == pytest.approx(expected)


def test_a_gate_stepped_by_hand_and_a_guarded_logarithm(imported, mods, lines_of):
    text = imported(mods / "stepped.mod").text
    for v_mv, tau_ms in ((-60, 30), (-40, 8)):
        lines = lines_of(text, v=v_mv * mV, q_hh=0.6, Ca=0 * mM, E_K=0 * mV)  # a shipped cell has q
        assert lines["dq_hh/dt"] * ms == pytest.approx(-0.6 / tau_ms)


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        ("a = 0.1*(v + 40)/(1 - exp(-(v + 40)/8))", 0.8),
        ("a = (0.1*v + 4)/(exp((v + 40)/8) - 1)", 0.8),
        ("a = -0.1*(half - v)/(-1 + exp((v - half)/k))", 0.8),
        ("a = 1/(1 - exp((half - v)/k))*(v - half)*0.1", 0.8),
        ("b = exp(-(v - half)/k) a = 0.1*(v + 40)/(1 - b)", 0.8),
        ("b = (v - half)*(1 + v*v/1600) a = 0.1*b/(1 - exp((half - v)/k))", 1.6),
        ("if (v != half) { a = (v - half)/(exp((v - half)/k) - 1) } else { a = k }", 8),
        ("if (fabs(v - half) > 1e-6) { a = (v - half)/(exp((v - half)/k) - 1) } else { a = k }", 8),
    ],
)
def test_ways_to_write_0_over_0(imported, write, lines_of, rate, limit):
    text = imported(write("x.mod", CHANNEL.format(rate=rate, rest=""))).text
    assert "exprel" in text
    assert "int(" not in text
    for v_mv in (-40, -40 + 1e-7):
        assert lines_of(text, v=v_mv * mV, w=0.0)["dw/dt"] * ms == pytest.approx(limit)


def test_a_wide_window_is_no_guard(imported, write, lines_of):
    rate = "if (fabs(v - half) < 5) { a = 3 } else { a = (v - half)/(exp((v - half)/k) - 1) }"
    text = imported(write("x.mod", CHANNEL.format(rate=rate, rest=""))).text
    assert lines_of(text, v=-38 * mV, w=0.0)["dw/dt"] * ms == pytest.approx(3)


def test_both_currents_of_a_pump_reach_the_cell(imported, write):
    source = """
        NEURON { SUFFIX pump USEION na WRITE ina USEION k WRITE ik }
        ASSIGNED { ina ik }
        BREAKPOINT { ina = 3e-4/(1 + exp(-v/50)) ik = -2*ina/3 }
        """
    current = write("pump.eqs", imported(write("pump.mod", source)).text)
    membrane = load_model("tc_meijer").add(current).text.partition("\n")[0]
    assert "I_Na_pump" in membrane
    assert "I_K_pump" in membrane


def random_formula(generator, names, depth):
    """As NMODL and as Python, which differ only in ^."""
    if depth == 0:
        return generator.choice([*names, *names, "2", "0.5", "(-3)"])
    left, right = (random_formula(generator, names, generator.randrange(depth)) for _ in range(2))
    forms = ["{} + {}", "({} - {})", "{}*{}", "{}/(1 + fabs({}))", "{} - ({})", "(-({})^2*{})", "{}/(-7)*{}"]
    return generator.choice([*forms, "tanh({}/({} + 0.123))", "({})*({})^3"]).format(left, right)


@pytest.mark.parametrize("seed", range(6))
def test_random_statements_give_the_source_s_numbers_whatever_their_units(imported, write, lines_of, seed):
    generator = random.Random(seed)
    units = ["(mV)", "(ms)", "(/ms)", "(mM)", "(S/cm2)", "(pS/um2)", "(volt)", "(degC)", "(1/ms-mV)", ""]
    # Names that Brian2, C++ or the relay cell already have.
    parameters = {name: round(generator.uniform(-2, 2), 3) for name in ("N", "cm", "g_K", "lambda", "I_x")}
    variables = ["m", "pi", "x_initial"]
    nmodl = [f"{name} = {random_formula(generator, ['v', *parameters], 3)}" for name in variables]
    python = list(nmodl)
    for _ in range(6):
        name = generator.choice(variables)
        first, second, tested, bound = (
            random_formula(generator, [*parameters, *variables], 2) for _ in range(4)
        )
        test = f"{tested} {generator.choice(['<', '>='])} {bound}"
        nmodl.append(f"if ({test}) {{ {name} = {first} }} else {{ {name} = {name} + {second} }}")
        python.append(f"{name} = {first} if {test} else {name} + {second}")
    total = f"i = {' + '.join(variables)}"
    source = "\n".join(
        [
            "NEURON { SUFFIX x NONSPECIFIC_CURRENT i } PARAMETER {",
            *(f"{name} = {value} {generator.choice(units)}" for name, value in parameters.items()),
            "} ASSIGNED { i",
            *(f"{name} {generator.choice(units)}" for name in variables),
            "} BREAKPOINT {",
            *nmodl,
            f"{total} }}",
        ]
    )
    text = imported(write("x.mod", source)).text
    program = "\n".join([*python, total]).replace("^", "**").replace("lambda", "lam")
    for v_mv in (-1.7, 0.3, 2.9):
        expected = {**parameters, "lam": parameters["lambda"], "v": v_mv, "fabs": abs, "tanh": np.tanh}
        exec(program, expected)
        assert lines_of(text, v=v_mv * mV)["I_x"] / (mA / cm**2) == pytest.approx(expected["i"], rel=1e-9)


@pytest.mark.parametrize(
    ("quantity", "unit", "value"),
    [
        ("faraday", "coulombs", 96485.33212),
        ("faraday", "10000 coulomb", 9.648533212),
        ("k-mole", "joule/degC", 8.314462618),
        ("mole k", "mV-coulomb/degC", 8314.462618),
        ("pi", "1", math.pi),
        ("mM", "/um3", 602214.076 / constants.N_A),
    ],
)
def test_unit_factors(quantity, unit, value):
    assert conversion_factor(quantity, unit, {"mM": "milli/liter"}) == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("rate", "rest", "message"),
    [
        ("VERBATIM\na = rand();\nENDVERBATIM", "", "line 10: VERBATIM holds C code"),
        ("VERBATIM\nreturn 0;\nENDVERBATIM\na = 1", "", "line 10: VERBATIM returns early"),
        ("a = 1", "NEURON { POINT_PROCESS y }", "line 13: POINT_PROCESS makes this a point process"),
        ("a = 1", "NEURON {\nPOINTER y }", "line 14: a POINTER"),
        ("a = 1", "KINETIC y {\nLONGITUDINAL_DIFFUSION 1 { w } }", "line 14: diffusion"),
        ("a = 1", "KINETIC y {\nCOMPARTMENT j, 1 { w } }", "line 14: diffusion"),
        ("a = 0.5*a + v", "", "line 10: a keeps its value from the step before"),
        ("if (v > 0) { a = 1 }", "", "line 10: a keeps its value from the step before"),
        ("a = b", "INITIAL { b = v }", "b from the starting voltage"),
        ("a = t", "", "line 10: this depends on the time"),
        ("a = dt", "", "line 10: this depends on NEURON's step"),
        ("a = scop_random()", "", "line 10: 'scop_random' is neither defined"),
        ("a = f(v)", "FUNCTION f(y) {\nf = f(y) }", "line 14: f calls itself"),
        (
            "a = f(v)",
            "FUNCTION f(y) { if (y > 0) { f = 1 } }",
            "line 13: f can be read before it has a value",
        ),
        ("a = 1 WHILE (a < v) { a = 2*a }", "", r"line 10: 'WHILE \(a<v\)' has no equation form"),
        ("a = 1 w = w/2", "", "line 10: the state w is overwritten"),
        ("a = (v + 10)/(v + 10)", "", "line 10: a is no number at v = -10 mV"),
        ("a = misspelt", "", "line 10: 'misspelt' is not declared"),
        ("a = * 2", "", "line 10: not valid NMODL"),
        ("a = 1", 'INCLUDE "absent.inc"', "line 13: the INCLUDE file .*absent.inc is missing"),
        ("a = 1", 'INCLUDE "x.mod"', "line 13: x.mod INCLUDEs itself"),
        ("a = 1", "UNITS { F = (faraday) (volt) }", "line 13: F has no value"),
    ],
)
def test_refusals_name_the_line_and_the_reason(imported, write, rate, rest, message):
    with pytest.raises(InputError, match=message):
        imported(write("x.mod", CHANNEL.format(rate=rate, rest=rest)))


def test_a_refusal_inside_an_include_names_that_file(imported, write):
    write("y.inc", ": a comment\nFUNCTION f(y) {\n\nVERBATIM\nexit(1);\nENDVERBATIM\n}")
    with pytest.raises(InputError, match=r"y\.inc, line 4: VERBATIM"):
        imported(write("x.mod", CHANNEL.format(rate="a = f(v)", rest='INCLUDE "y.inc"')))


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("latin-1", "\r"), ("mac-roman", "\r\n"), ("utf-16", "\n")]
)
def test_old_encodings_and_line_ends(imported, mods, tmp_path, encoding, line_end):
    for name in ("gates.mod", "linoid.inc"):
        text = ": Jürgen, 5 µm at 36 °C\n" + (mods / name).read_text("utf-8")
        (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    assert imported(tmp_path / "gates.mod").text == imported(mods / "gates.mod").text

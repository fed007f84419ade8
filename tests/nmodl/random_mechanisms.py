"""Mechanisms written from seeds, with every construct that the manual lists, against NEURON.

For a long run: python tests/nmodl/random_mechanisms.py FIRST_SEED LAST_SEED
"""

import random
import sys
import tempfile
from pathlib import Path

from bgbrian._nmodl.reference import Reference
from bgbrian._nmodl.translate import translate
from bgbrian._nmodl.verify import compare

# Each is finite for any arguments. Several are so only because C skips a branch.
# Hyperbolic functions are not nested, as SymPy then takes minutes.
FORMULAS = [
    "({} + {})", "({} - {})", "{}*{}", "{}/(1 + fabs({}))", "(-squash({})^2 + {})", "2^sin({})^2*{}",
    "pow(1.5, cos({}))*{}", "log(1 + exp(atan({})))*{}",
    "(log10(cosh(u))*{} + sinh(u/3)*tanh(u)*{})", "(asin(0.9*sin({})) + acos(0.9*cos({})))",
    "tan(squash({}))*exp(cos({}))", "(floor(0.3 + squash({})) + ceil(0.4*squash({}) + 0.123))",
    "sqrt(1 + ({})^2)*{}", "root({}, {})", "logarithm({}, {})", "inverse({}, {})", "steep({}, {})",
    "arc({}, {})", "linoid({}, 2)*{}",
]  # fmt: skip
FUNCTIONS = """
FUNCTION squash(x) { squash = x/(1 + fabs(x)) }
FUNCTION root(x, y) { root = y  if (x > 0.1 && y < 9) { root = sqrt(x - 0.1) + (x - 0.1)^1.5/(1 + x*x) } }
FUNCTION logarithm(x, y) { if (x <= -0.5 || !(y > -9)) { logarithm = y } else { logarithm = log(x + 0.5) } }
FUNCTION inverse(x, y) { LOCAL whole  whole = floor(x + 0.37)
    if (whole != 0) { inverse = y/whole } else { inverse = 1 } }
FUNCTION steep(x, y) { if (x < 0.001) { steep = exp(900*x) }
    else if (x == 77) { steep = 0 } else { steep = y } }
FUNCTION arc(x, y) { arc = y  if (fabs(x) < 0.9) { arc = asin(x) } }
FUNCTION linoid(x, y) {
    if (fabs(x/y) < 1e-6) { linoid = y*(1 - x/y/2) } else { linoid = x/(exp(x/y) - 1) } }
"""
# How the open share `o` moves: its other states, INITIAL, BREAKPOINT's SOLVE, and the blocks that they name.
GATES = {
    "derivative": (
        "", "o = up/(up + down)", "SOLVE move METHOD cnexp",
        "DERIVATIVE move { rates(v)  o' = up*(1 - o) - down*o }",
    ),
    "floor": (
        "", "o = 0.7", "SOLVE move METHOD derivimplicit  if (o < 0.3) { o = 0.3 }",
        "DERIVATIVE move { rates(v)  o' = (up*(1 - o) - down*o*o)/50 }",
    ),
    "stepped": (
        "", "o = 0.1", "SOLVE move",
        "PROCEDURE move() { rates(v)  o = o + (1 - exp(-dt*(up + down)))*(up/(up + down) - o) }",
    ),
    "chain": (
        "c[SIZE]", "SOLVE move STEADYSTATE sparse", "SOLVE move METHOD sparse",
        """KINETIC move { rates(v)
            FROM j = 0 TO SIZE - 2 { ~ c[j] <-> c[j + 1] ((SIZE - j)*up, (j + 1)*down) }
            ~ c[2] <-> o (up, down)
            CONSERVE c[0] + c[1] + c[2] + o = 1 }""",
    ),
    "volumes": (
        "shut", "shut = 0.5  o = 0.25", "SOLVE move METHOD sparse",
        """KINETIC move { rates(v)  COMPARTMENT 2 { o }
            ~ shut <-> o (up, down)
            ~ shut << (0.01*(0.5 - shut)) }""",
    ),
    "linear": (
        "shut", "SOLVE begin", "SOLVE move METHOD sparse",
        """KINETIC move { rates(v)  ~ shut <-> o (up, down)  CONSERVE shut + o = 1 }
        LINEAR begin { ~ up*shut - down*o = 0  ~ shut + o = 1 }""",
    ),
}  # fmt: skip
# The USEION, the current, and its driving force.
CARRIERS = [
    ("NONSPECIFIC_CURRENT i", "i", "(v + 40)"),
    ("USEION k READ ek WRITE ik", "ik", "(v - ek)"),
    ("USEION ca READ eca WRITE ica", "ica", "(v - eca)/10"),
    ("USEION na READ nai, nao, ena WRITE ina", "ina", "(v - ena)*nai/nao"),
    ("USEION ca READ cai USEION Ca READ eCa WRITE iCa VALENCE 2", "iCa", "(v - eCa)*cai/(cai + 1e-3)"),
]
POOL = """NEURON { SUFFIX pool USEION ca READ ica WRITE cai }
ASSIGNED { ica } STATE { cai } INITIAL { cai = 2e-4 } BREAKPOINT { SOLVE fill METHOD cnexp }
DERIVATIVE fill { cai' = -0.05*ica + (1e-4 - cai)/30 }
"""
OPERANDS = ["u", "u", "u", "(u*u - 1)", "beta", "fixed", "(F/8)", "warmth"]
TARGETS = ["first", "second", "row[1]"]
UNITS = ["(mV)", "(ms)", "(/ms)", "(mM)", "(S/cm2)", "(degC)", ""]


def formula(generator, depth):
    if depth == 0:
        return generator.choice([*OPERANDS, "2", "(-0.7)"])
    if generator.random() < 0.1:
        return f"({condition(generator, OPERANDS, 1)})"
    arguments = [formula(generator, generator.randrange(depth)) for _ in range(2)]
    return generator.choice(FORMULAS).format(*arguments)


def condition(generator, names, depth):
    if depth == 0:
        comparison = generator.choice(["<", "<=", ">", ">=", "<", ">", "==", "!="])
        return f"{generator.choice(names)} {comparison} {generator.uniform(-1, 1):.3f}"
    form = generator.choice(["{} && {}", "{} || {}", "!({} || {})", "({}) && !({})", "{}", "({}) + ({})"])
    return form.format(*(condition(generator, names, generator.randrange(depth)) for _ in range(2)))


def statement(generator, depth):
    target = generator.choice(TARGETS)
    kind = generator.choice(["plain", "if", "else", "else if", "loop"]) if depth else "plain"
    if kind == "plain":
        return f"{target} = {generator.choice(TARGETS)}/2 + squash({formula(generator, 2)})"
    if kind == "loop":
        return f"FROM n = 1 TO SIZE - 1 {{ row[n] = row[n - 1]/2 + n/4*squash({formula(generator, 1)}) }}"
    heads = [f"if ({condition(generator, OPERANDS + TARGETS, 2)})"]
    heads += [f"else if ({condition(generator, OPERANDS, 1)})"] * (kind == "else if")
    heads += ["else"] * (kind != "if")
    return " ".join(f"{head} {{\n{statement(generator, depth - 1)}\n}}" for head in heads)


def mechanism(seed):
    """Six seeds in a row have every kind of gate and of current."""
    generator = random.Random(seed)
    states, initial, solve, blocks = list(GATES.values())[seed % len(GATES)]
    useion, current, force = CARRIERS[seed % len(CARRIERS)]
    statements = "\n    ".join(statement(generator, depth) for depth in (0, 2, 1))
    return f"""
DEFINE SIZE 3
NEURON {{ SUFFIX s{seed} {useion} }}
UNITS {{ F = (faraday) (10000 coulomb) }}
CONSTANT {{ fixed = {generator.uniform(-1, 1):.3f} }}
PARAMETER {{ g = 1e-4 (S/cm2)  beta = {generator.uniform(-1, 1):.3f} {generator.choice(UNITS)} }}
ASSIGNED {{ v celsius {current} ek eca eCa ena nai nao cai up down warmth row[SIZE]
    first {generator.choice(UNITS)} }}
STATE {{ o {states} }}
INITIAL {{ warmth = 2^((celsius - 25)/10)  rates(v)  {initial} }}
BREAKPOINT {{ {solve}
    {current} = g*o*{force} }}
{blocks}
PROCEDURE rates(v (mV)) {{ LOCAL u, second
    {"TABLE up, down DEPEND celsius FROM -100 TO 100 WITH 2000" * (seed % 4 == 3)}
    u = (v + 40)/35  first = u  second = 0.5
    FROM n = 0 TO SIZE - 1 {{ row[n] = u/(n + 1) }}
    {statements}
    up = 0.2*warmth*exp((first + row[2])/3)
    down = 0.2*exp((second - row[1])/3)
}}
INCLUDE "functions.inc"
"""


def compared(seeds, folder):
    """These mechanisms and a calcium pool as one cell, against its section in NEURON under voltage clamp."""
    sources = {"functions.inc": FUNCTIONS, "pool.mod": POOL}
    for name, text in (sources | {f"s{seed}.mod": mechanism(seed) for seed in seeds}).items():
        (folder / name).write_text(text, "utf-8")
    translation = translate(list(folder.glob("*.mod")), None, {"celsius": 30})
    (folder / "built").mkdir()
    reference = Reference(translation, folder / "built")
    reference.has_table = False  # only the exact formulas are compared
    return compare(translation, translation.text, reference)


if __name__ == "__main__":
    for first in range(int(sys.argv[1]), int(sys.argv[2]) + 1, len(GATES)):
        with tempfile.TemporaryDirectory() as name:
            comparisons = compared(range(first, first + len(GATES)), Path(name))
        print(
            ", ".join(f"{comparison.name} {comparison.error:.3%}" for comparison in comparisons), flush=True
        )

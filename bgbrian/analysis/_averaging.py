"""The averaged equations of a cell under a fast, charge-balanced current (Pyragas et al. 2013, section 2).

The current a*phi(omega*t) adds a ripple A*psi to v, with A = a/(C*omega). Every line that depends on v
comes to stand for its mean over that ripple. One that is linear in such lines is right as it stands.
"""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy
from numpy.typing import ArrayLike

from bgbrian._messages import InputError, notice, unknown
from bgbrian._model.functions import clip, derivative, exprel, positive
from bgbrian._model.lines import Line, reachable
from bgbrian._model.model import Model, build_model
from bgbrian._model.symbolic import names_in, to_brian2
from bgbrian.analysis._vector_field import refuse_resets, require_model
from bgbrian.analysis._waveforms import Waveform, waveform_of

RIPPLE = "A_hfs"
FORMS = ("integral", "taylor")
_MOST_NODES = 64
_V = sympy.Symbol("v")


def average(
    model: Model,
    waveform: str | ArrayLike = "sine",
    *,
    form: str = "integral",
    nodes: int = 16,
    pulse_share: float = 0.1,
) -> Model:
    """The model of the slow motion under high-frequency stimulation, with the new constant `A_hfs`.

    `A_hfs` is the peak current over (C * 2 pi * frequency), in mV, and starts at 0. The waveform is "sine",
    "square", "biphasic" (two adjoining phases, each `pulse_share` of the cycle), or equally spaced samples
    of one cycle. The "integral" form takes each mean at `nodes` voltages; "taylor" keeps the term in A^2.
    """
    require_model(model)
    if form not in FORMS:
        raise unknown("form", form, FORMS)
    if nodes not in range(2, _MOST_NODES + 1):
        raise InputError(f"nodes must be a whole number from 2 to {_MOST_NODES}, not {nodes!r}.")
    if RIPPLE in model._by_name:
        raise InputError(f"{model.name} already has {RIPPLE}. Average the original model.")
    refuse_resets(model, "Averaging")
    shape, lines = waveform_of(waveform, pulse_share), model._lines
    moving = {"v"} | {
        line.name
        for line in lines
        if not line.is_state and "v" in reachable(lines, [line.name], through_states=False)
    }
    summable = {name for name in moving if model._by_name[name].unit not in ("boolean", "integer")}
    curved = [line for line in lines if _degree(line.tree, moving, summable) > 1]
    curved = [line for line in curved if line.is_state or line.name in summable]

    # Lines that only fed a curved one are no longer needed. Those written to be recorded stay.
    behind_states = reachable(lines, model._states)
    roots = [
        *model._states,
        *(line.name for line in lines if line.is_constant or line.name not in behind_states),
    ]
    needed = reachable([line for line in lines if line not in curved], roots)
    curved = [line for line in curved if line.name in needed]
    needed |= reachable(lines, {name for line in curved for name in line.uses}) - moving
    feeding = reachable(lines, {name for line in curved for name in line.uses}, through_states=False) & moving
    sources = [line for line in lines if line.name in feeding - {"v"}]

    made = (
        _taylor(model, curved, sources, shape)
        if form == "taylor"
        else _integral(curved, sources, shape, int(nodes))
    )
    new = {line.name: line for line in made}
    kept = [new.pop(line.name, line) for line in lines if line.name in needed]
    ripple = Line(RIPPLE, False, "0*mV", "volt", "averaging")
    return build_model(f"{model.name} averaged ({shape.name}, {form})", [*kept, ripple, *new.values()])


def _degree(node: ast.expr, moving: set[str], summable: set[str]) -> int:
    """0 if the expression stands still over a cycle, 1 if it is linear in what moves, else more."""
    match node:
        case ast.Name(id=name):
            return (name in moving) + (name in moving - summable)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return _degree(operand, moving, summable)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as op, right=right):
            a, b = _degree(left, moving, summable), _degree(right, moving, summable)
            return a + b if isinstance(op, ast.Mult) else a + 2 * b if isinstance(op, ast.Div) else max(a, b)
    return 2 * any(isinstance(part, ast.Name) and part.id in moving for part in ast.walk(node))


def _integral(curved: Sequence[Line], sources: Sequence[Line], shape: Waveform, nodes: int) -> Iterator[Line]:
    """`at3_x` is x at the third voltage of the quadrature rule."""
    terms: dict[Line, list[str]] = {line: [] for line in curved}
    for index, (psi, weight) in enumerate(zip(*shape.quadrature(nodes), strict=True), start=1):
        names = {name: f"at{index}_{name}" for name in ["v", *(line.name for line in sources)]}
        yield Line(
            names["v"], False, f"v {'-' if psi < 0 else '+'} {abs(psi):.12g}*{RIPPLE}", "volt", "averaging"
        )
        yield from (line.renamed(names) for line in sources)
        for line in curved:
            term = names[line.name] if line in sources else f"({line.renamed(names).expression})"
            terms[line].append(f"{weight:.14g}*{term}")
    yield from (replace(line, expression=" + ".join(terms[line])) for line in curved)


def _taylor(model: Model, curved: Sequence[Line], sources: Sequence[Line], shape: Waveform) -> Iterator[Line]:
    """`at0_x` is x without the ripple, and `curvature_x` its second derivative by v."""
    names = {line.name: f"at0_{line.name}" for line in sources}
    yield from (line.renamed(names) for line in sources)
    jumping = []
    for line in curved:
        formula = model._formulas[line.name]
        jumping += [line.name] * any(switch.has(_V) for switch in formula.atoms(positive, clip))
        unit = f"{line.unit}/second" if line.is_state else line.unit
        second = _second_derivative(model, formula)
        # Brian2 has no derivative of exprel, and its formula is long: give each one a line.
        for index, call in enumerate(
            sorted((c for c in second.atoms(exprel) if c.args[1]), key=str), start=1
        ):
            x, name = sympy.symbols([f"x{index}_{line.name}", f"exprel{index}_{line.name}"])
            yield Line(x.name, False, to_brian2(call.args[0]), "1", line.where)
            yield Line(name.name, False, to_brian2(exprel(x, call.args[1])), "1", line.where)
            second = second.xreplace({call: name})
        curvature = f"({to_brian2(second)}) * {unit}/mV**2"
        yield Line(f"curvature_{line.name}", False, curvature, f"{unit}/volt**2", line.where)
        correction = f"{shape.mean_square / 2:.12g}*{RIPPLE}**2*curvature_{line.name}"
        yield replace(line, expression=f"{line.renamed(names).expression} + {correction}")
    if jumping:
        notice(f"The Taylor form misses the jumps in {', '.join(jumping)}. The integral has them.")


def _second_derivative(model: Model, formula: sympy.Expr) -> sympy.Expr:
    """By v in mV, with every name divided by its unit."""
    units = {"t": "second", "dt": "second"} | {line.name: line.unit for line in model._lines}
    pure = {name for name in names_in(formula) if units.get(name, "1") in ("1", "boolean", "integer")}
    bare = {
        sympy.Symbol(name): sympy.Symbol(f"({name}/({units[name]}))") for name in names_in(formula) - pure
    }
    in_mv = sympy.Symbol("(v/mV)")
    return derivative(formula.xreplace(bare | {_V: 1e-3 * in_mv}), in_mv, 2)

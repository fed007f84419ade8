"""The cell as the page needs it: its integrator, and its resting state at every position of the sliders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgbrian._engine import staggered
from bgbrian._engine.plan import GroupPlan, channel_name, input_name, previous_input_name
from bgbrian._engine.prepare import Prepared, prepare
from bgbrian._engine.sweep import Probe, Sweep
from bgbrian._lab import javascript
from bgbrian._messages import InputError
from bgbrian._model.checks import CURRENT_DENSITY
from bgbrian._model.circuit import Circuit, Population
from bgbrian._model.clamp import clamped_state
from bgbrian._model.lines import Line
from bgbrian._model.model import Model
from bgbrian._model.spiking import spiking_of
from bgbrian._model.steady import with_initial_values
from bgbrian._model.symbolic import names_in
from bgbrian.protocols import Playback, Steps

_T_SHARE = "bg_t_share"
_SYNAPTIC_SLIDERS = ("g_pd_max", "recruitment", "g_exc")
_SYNAPSES, _WAVEFORMS = ("s_PD", "s_DBS"), ("I_app", "s_cortex")
_PLANE_MV = np.arange(-130, 60.1, 1.0)


@dataclass(frozen=True)
class Cell:
    """`code` defines fillColumns and advance. `data` is in SI units, except where a name says otherwise."""

    code: str
    data: Mapping[str, Any]


def translate(model: Model, dt_ms: float, t_shares: Sequence[float], g_a: Sequence[float]) -> Cell:
    """`g_a` is in SI units, and empty for a cell without that constant."""
    _require_teachable(model)
    gate, steady = _inactivation(model)
    shares, conductances = (axis.ravel() for axis in np.meshgrid(t_shares, g_a or [0], indexing="ij"))
    varied = {_T_SHARE: shares} | ({"g_A": conductances / model._constant("g_A").unit.in_si} if g_a else {})
    inputs = {name: Playback([]) for name in _SYNAPSES} | {name: Steps([], []) for name in _WAVEFORMS}
    sliders = [*varied, *_SYNAPTIC_SLIDERS]
    prepared = prepare(
        Sweep(
            Circuit({"tc": Population(_with_t_share(model))}), dt_ms, dt_ms, len(shares), varied, inputs,
            probes={name: Probe(name) for name in ("v", gate, "I_T")}, adjustable=sliders,
        )
    )  # fmt: skip
    (group,), values = prepared.plan.groups, prepared.values["tc"]
    group = replace(group, needs_double=False)  # the page's own table is in double precision
    states = ["v", *(name for name in group.rates if name != "v")]
    given = [*sliders, *map(input_name, inputs), *map(previous_input_name, inputs)]
    code, columns = _code(prepared, group, states, given)
    rest = np.hstack([np.broadcast_to(values[name], (len(shares), 1)) for name in states])
    data = {
        "dtMs": prepared.dt_ms,
        "columns": columns,
        "given": given,
        "rest": rest.reshape(len(t_shares), -1, len(states)).tolist(),
        "threshold": model._values["v_spike"],
        "decayMs": {name: _decay_ms(prepared, name) for name in _SYNAPSES},
        "gate": gate,
        "steadyGate": {"mV": _PLANE_MV.tolist(), "open": steady.round(5).tolist()},
    }
    return Cell(code, data)


def _require_teachable(model: Model) -> None:
    for line in model._lines:
        if line.is_noisy:
            raise InputError(f"{line.where} has a noise term, which the teaching page cannot simulate.")
    if spiking_of(model._lines).acts or "v_spike" not in model._constants:
        raise InputError(
            f"{model.name} has a reset, a refractory period or a v_spike that is a formula. The teaching "
            "page "
            "draws spikes that currents make, and counts them at a fixed voltage."
        )
    current = model._by_name.get("I_T")
    if not current or current.is_state or current.is_constant or current.dimensions != CURRENT_DENSITY:
        raise InputError(
            f"{model.name} has no line 'I_T = ... : amp/meter**2'. The lab is about the T-current, "
            "and finds it by that name."
        )
    if "I_app" not in model._constants or model._by_name["I_app"].dimensions != CURRENT_DENSITY:
        raise InputError(
            f"{model.name} has no constant 'I_app = 0*uA/cm**2 : amp/meter**2' in dv/dt, "
            "through which the lab injects its current step."
        )


def _inactivation(model: Model) -> tuple[str, np.ndarray]:
    """h_T, or else the gate of I_T that hyperpolarisation opens the most, with its steady state."""
    values = with_initial_values(model._lines, model._values)
    steady = clamped_state(model._lines, values | {"v": _PLANE_MV * 1e-3})
    if "h_T" in steady:
        return "h_T", steady["h_T"]
    opening = {
        name: steady[name][0] - steady[name][-1]
        for name in sorted(names_in(model._formulas["I_T"]) & steady.keys())
        if model._by_name[name].dimensions.is_dimensionless and steady[name][0] > steady[name][-1]
    }
    if not opening:
        raise InputError(
            f"{model._by_name['I_T'].where}: I_T has no gate that opens on hyperpolarisation, "
            "such as h_T, for the lab to draw."
        )
    gate = max(opening, key=opening.__getitem__)
    return gate, steady[gate]


def _with_t_share(model: Model) -> Model:
    """Scaling I_T itself works whether the cell gives it a permeability or a conductance."""
    current = model._by_name["I_T"]
    scaled = replace(current, expression=f"{_T_SHARE} * ({current.expression})")
    lines = [scaled if line is current else line for line in model._lines]
    return replace(model, _lines=(*lines, Line(_T_SHARE, False, "1", "1", current.where)))


def _decay_ms(prepared: Prepared, synapse: str) -> float:
    decay: Any = prepared.stimuli[prepared.values["tc"][channel_name(synapse)].item(0)]
    return float(decay.tau_ms)


def _code(prepared: Prepared, group: GroupPlan, states: list[str], given: list[str]) -> tuple[str, int]:
    constants = {name: prepared.values["tc"][name].item(0) for name in group.constants if name not in given}
    constants["dt"] = prepared.dt_ms * 1e-3
    step = staggered.derive(group, compiled=False)
    table, columns = (step.tables[0].code, step.tables[0].names) if step.tables else ("", ())
    fill = javascript.function(
        "fillColumns($v, columns)", table, constants=constants, reads={}, writes={"columns": columns}
    )
    advance = javascript.function(
        "advance($t, state, given, columns, recorded)",
        "\n".join(filter(None, [loop.code for loop in (*step.gates, step.voltages)])),
        constants=constants,
        reads={"state": states, "given": given, "columns": columns},
        writes={"state": states, "recorded": [f"bg_probe{k}" for k in range(len(group.probes))]},
    )
    return fill + advance, len(columns)

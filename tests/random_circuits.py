"""Small circuits written from seeds, as Brian2 text. It imports nothing of bgbrian.

Every cell has 100 pF or so, an input `I_app`, a conductance `ge`, a trace `ca` and a counter `hits`.
"""

import json
from dataclasses import dataclass, field

import numpy as np

DURATION_MS = 30
COMMON = """
dge/dt = -ge/(3*ms) : siemens
dca/dt = -ca/(12*ms) : 1
hits : 1
I_own = I_app - ge*v - 2*nS*(ca + 0.02*hits)*(v + 80*mV) : amp
C = 100*pF : farad
"""
LEAK = "10*nS*(-62*mV - v)"
HH = """
dh/dt = 5*(0.07*exp(-(v + 58*mV)/(20*mV))*(1 - h) - h/(1 + exp(-(v + 28*mV)/(10*mV))))/ms : 1
dn/dt = 5*(0.1/exprel(-(v + 34*mV)/(10*mV))*(1 - n) - 0.125*exp(-(v + 44*mV)/(80*mV))*n)/ms : 1
m = 1/(1 + 4*exp(-(v + 60*mV)/(18*mV))*exprel(-(v + 35*mV)/(10*mV))) : 1
"""
HH_CURRENTS = f"{LEAK} - 3500*nS*m**3*h*(v - 55*mV) - 900*nS*n**4*(v + 90*mV)"


@dataclass
class Cell:
    """dv/dt is (currents + I_own - synaptic currents)/capacitance. `reset` gives states their new values."""

    currents: str
    threshold_mv: float
    lines: str = ""
    capacitance: str = "C"
    reset: dict = field(default_factory=dict)
    refractory_ms: float = 0
    is_held: bool = False
    starts: dict = field(default_factory=dict)


CELLS = {
    "passive": Cell(LEAK, 100, capacitance="(2*C)"),
    "crossing": Cell(LEAK, -55),
    "held": Cell(LEAK, -52, reset={"v": "-65*mV"}, refractory_ms=1.7, is_held=True),
    "free": Cell(LEAK, -52, reset={"v": "-60*mV", "ca": "ca + 0.3"}, capacitance="(C + 20*pF)"),
    "emptied": Cell(LEAK, -53, reset={"v": "-66*mV", "ge": "0*nS"}, refractory_ms=0.9, is_held=True),
    "adaptive": Cell(
        f"{LEAK} + 20*pA*exp((v + 53*mV)/(2*mV)) - w",
        -44,
        "dw/dt = (2*nS*(v + 62*mV) - w)/(30*ms) : amp",
        reset={"v": "-58*mV", "w": "w + 20*pA"},
        starts={"w": "0*pA"},
    ),
    "dendrite": Cell(
        f"{LEAK} + 30*nS*(v_d - v)",
        -53,
        "dv_d/dt = (30*nS*(v - v_d) + 5*nS*(-62*mV - v_d))/(50*pF) : volt",
        reset={"v": "-63*mV"},
        starts={"v_d": "-60*mV"},
    ),
    "hh": Cell(HH_CURRENTS, -20, HH, starts={"h": "0.75", "n": "0.1"}),
    "hh_refractory": Cell(HH_CURRENTS, -20, HH, refractory_ms=2, starts={"h": "0.75", "n": "0.1"}),
}


@dataclass
class Kind:
    """A synapse. `{name}` in its text is a number that is drawn. `starts` lists those other than 0."""

    lines: str = ""
    on_pre: str = ""
    on_post: str = ""
    starts: dict = field(default_factory=dict)
    needs_voltage: bool = False
    is_shared: bool = False  # given as on_spike


CURRENT = "I_syn = g*s*(v_post - E) : amp\n"
DECAY = "ds/dt = -s/({tau}*ms) : 1\n"
OPENING = "1/(1 + exp(-(v_pre + 52*mV)/(3*mV)))"
DEPRESSION = "dx/dt = (1 - x)/(20*ms) : 1 {timing}\ndu/dt = -u/(8*ms) : 1 {timing}\nU = 0.4 : 1\n"
TRACES = "dbefore/dt = -before/(6*ms) : 1 {timing}\ndafter/dt = -after/(9*ms) : 1 {timing}\n"
NMDA = "ds/dt = x*(1 - s)/(2*ms) - s/(30*ms) : 1\ndx/dt = -x/(2*ms) : 1\n"
NMDA += "B = 1/(1 + exp(-v_post/(16*mV))/3) : 1\n"
KINDS = {
    "conductance": Kind(on_pre="ge_post += weight*{g}*nS"),
    "bare name": Kind(on_pre="ge += weight*{g}*nS; hits += 1"),
    "capped": Kind(on_pre="ge = clip(ge + weight*{g}*nS, 0*nS, 4*nS)"),
    "jump": Kind(on_pre="v_post += weight*{jump}*mV"),
    "shunt": Kind(on_pre="v += 0.03*weight*({E}*mV - v)"),
    "backwards": Kind(on_pre="ca_pre += 0.1; ge += weight*{g}*nS/(1 + ca_pre)", needs_voltage=True),
    "own spike": Kind(on_pre="ge += weight*{g}*nS*(1 + 0.1*i - 0.1*j)", on_post="ca_post += 0.05*weight"),
    "certain": Kind(on_pre="opens = rand() < 2\nge += weight*{g}*nS*int(opens)*int(rand() >= 0)"),
    "exponential": Kind(CURRENT + DECAY, "s += weight"),
    "brief": Kind(CURRENT + "ds/dt = -s/({brief}*ms) : 1", "s += weight/{brief}"),
    "state current": Kind("dI_syn/dt = -I_syn/({tau}*ms) : amp", "I_syn -= weight*{jump}*40*pA"),
    "alpha": Kind(CURRENT + "dx/dt = -x/({tau}*ms) : 1\nds/dt = (3*x - s)/({tau}*ms) : 1", "x += weight"),
    "ringing": Kind(CURRENT + "dx/dt = (-x - 2*s)/(4*ms) : 1\nds/dt = (2*x - s)/(4*ms) : 1", "x += weight"),
    "set": Kind(CURRENT + DECAY, "s = 1"),
    "saturating": Kind("I_syn = weight*g*s*(v - E) : amp\n" + DECAY, "s += 0.6*(1 - s)"),
    "started": Kind(
        CURRENT + DECAY + "s_initial = 0.2 + 0.1*i : 1", "s += weight", starts={"s": "0.2 + 0.1*i"}
    ),
    "tonic": Kind("I_syn = g*(0.1 + s)*(v_post - E) : amp\n" + DECAY, "s += weight"),
    "depressing": Kind(
        CURRENT + DECAY + DEPRESSION, "u += U*(1 - u)\ns += 2*weight*u*x\nx -= u*x", starts={"x": "1"}
    ),
    "three stores": Kind(
        CURRENT + "dx/dt = z/(15*ms) : 1\ndz/dt = s/(3*ms) - z/(15*ms) : 1\nds/dt = -s/(3*ms) : 1\n"
        "x_initial = 1 : 1\ns_initial = 0 : 1\nz_initial = 0 : 1",
        "s += 0.5*x; x *= 0.5",
        starts={"x": "1"},
    ),
    "nmda": Kind("I_syn = 5*weight*g*s*B*(v_post - E) : amp\n" + NMDA, "x += 1"),
    "nmda by weight": Kind("I_syn = 5*g*s*B*(v_post - E) : amp\n" + NMDA, "x += weight"),
    "ampa and nmda": Kind(
        "I_fast = g*a*v_post : amp\nI_slow = 4*weight*g*s*B*v_post : amp\nda/dt = -a/({tau}*ms) : 1\n"
        "dr/dt = (1 - r)/(25*ms) : 1\n" + NMDA,
        "a += weight*r; x += r; r *= 0.7",
        starts={"r": "1"},
    ),
    "fourth power": Kind(
        "I_syn = g*G**4/(G**4 + 0.01)*(v_post - E) : amp\ndr/dt = -r/(20*ms) : 1\ndG/dt = (r - G)/(4*ms) : 1",
        "r += 0.5*(1 - r)",
    ),
    "stdp": Kind(
        CURRENT + DECAY + TRACES,
        "s += weight; before += 0.1; weight = clip(weight - after, 0, 2)",
        "after += 0.12; weight = clip(weight + before, 0, 2)",
    ),
    "nearest pair": Kind(
        "last : second",
        "ge += weight*{g}*nS; last = t",
        "weight += 0.2*exp((last - t)/(5*ms))*int(last > 0*ms)",
    ),
    "voltage rule": Kind(
        CURRENT + DECAY + "dy/dt = (v_post - y)/(5*ms) : volt\ny_initial = -60*mV : volt",
        "s += weight; weight += (y + 60*mV)/(100*mV)",
        starts={"y": "-60*mV"},
    ),
    "fading weight": Kind(
        CURRENT + DECAY + "dweight/dt = -weight/(40*ms) : 1", "s += weight", "weight += 0.1"
    ),
    "plastic current": Kind("I_syn = weight*g*s*(v_post - E) : amp\n" + DECAY, "s += 1", "weight *= 1.1"),
    "shared": Kind(
        CURRENT + DECAY + "dx/dt = (1 - x)/(20*ms) : 1",
        "s += weight*x; x *= 0.6",
        starts={"x": "1"},
        is_shared=True,
    ),
    "graded": Kind(
        CURRENT + f"ds/dt = {OPENING}*(1 - s)/ms - s/({{tau}}*ms) : 1\ns_initial = 0 : 1", needs_voltage=True
    ),
    "two graded": Kind(
        "I_syn = g*(a + 3*s**2/(1 + exp(-v_post/(16*mV))))*(v_post - E) : amp\n"
        f"da/dt = {OPENING}*(1 - a)/ms - a/(2*ms) : 1\nds/dt = (a - s)/(6*ms) : 1\n"
        "a_initial = 0 : 1\ns_initial = 0.1 : 1",
        starts={"s": "0.1"},
        needs_voltage=True,
    ),
    "instant": Kind(f"I_syn = g*{OPENING}*(v_post - E) : amp", needs_voltage=True),
    "follower": Kind(
        "I_syn = g*(v_post - u) : amp\ndu/dt = (v_pre - u)/({tau}*ms) : volt\nu_initial = -60*mV : volt",
        starts={"u": "-60*mV"},
        needs_voltage=True,
    ),
    "gap": Kind("I_syn = g*(v_post - v_pre) : amp", needs_voltage=True),
    "strong gap": Kind("I_syn = {strong}*g*(v_post - v_pre) : amp", needs_voltage=True),
    "rectifying gap": Kind(
        "I_syn = 2*g*(v_post - v_pre)/(1 + exp((v_post - v_pre)/(8*mV))) : amp", needs_voltage=True
    ),
    "gated gap": Kind(
        "I_syn = 2*g*q*(v_post - v_pre) : amp\nq_initial = 1 : 1\n"
        "dq/dt = (1/(1 + ((v_post - v_pre)/(10*mV))**2) - q)/(3*ms) : 1",
        starts={"q": "1"},
        needs_voltage=True,
    ),
    "source's state": Kind("I_syn = 2*g*ca_pre*(v_post - E) : amp", needs_voltage=True),
}


@dataclass
class Population:
    """`trains` are a played source's spikes in ms, and `rate_hz` is a Poisson source's rate."""

    size: int
    cell: Cell | None = None
    currents_pa: list = field(default_factory=list)
    starts_mv: list = field(default_factory=list)
    trains: list | None = None
    rate_hz: float = 0
    stimulus: tuple | None = None  # a waveform's name and its numbers, added to I_app


@dataclass
class Projection:
    """`pairs` are each synapse's source and target, unless `hears` is a random rule.

    `weights` and `delay` are as the circuit's file has them: numbers, or expressions of i and j.
    """

    name: str
    source: str
    target: str
    label: str
    kind: Kind
    constants: dict  # g in nS and E in mV
    hears: object
    pairs: list | None
    weights: object
    delay: object


@dataclass
class RandomCircuit:
    populations: dict
    projections: list

    def files(self):
        """The text of `circuit.toml` and of the files that it names."""
        files, entries = {}, []
        for name, population in self.populations.items():
            entries += [f"[populations.{name}]", *_keys(_population_entry(name, population, files))]
        for projection in self.projections:
            entries += [f"[projections.{projection.name}]", *_keys(_projection_entry(projection, files))]
        return files | {"circuit.toml": "\n".join(entries)}


def random_circuit(seed):
    random = np.random.default_rng(seed)
    populations = {name: _cells(random) for name in "ab"[: random.integers(1, 3)]}
    cells = list(populations)
    if random.random() < 0.7:
        populations["played"] = Population(int(random.integers(1, 4)), trains=[])
        populations["played"].trains = [_train(random) for _ in range(populations["played"].size)]
    if random.random() < 0.4:
        populations["noise"] = Population(int(random.integers(1, 4)), rate_hz=float(random.choice([80, 250])))
    labels = [list(KINDS)[seed % len(KINDS)], *random.choice(list(KINDS), random.integers(0, 3))]
    projections = []
    for number, label in enumerate(labels):
        source = str(random.choice(cells if KINDS[label].needs_voltage else list(populations)))
        projections.append(
            _projection(random, f"p{number}", str(label), source, str(random.choice(cells)), populations)
        )
    return RandomCircuit(populations, projections)


def _cells(random):
    size = int(random.integers(1, 5))
    stimulus = [None, ("pulses", 7.013, 0.4, 900), ("steps", 11.07, 60), ("sine", 70, 80)][random.integers(4)]
    currents, starts = random.uniform(60, 260, size).round(1), random.uniform(-66, -56, size).round(2)
    return Population(
        size, CELLS[random.choice(list(CELLS))], currents.tolist(), starts.tolist(), stimulus=stimulus
    )


def _train(random):
    """Some spikes lie on the edge of a step, and some share a step."""
    times = random.uniform(0.5, DURATION_MS - 3, random.integers(1, 6)).round(random.choice([0, 3]))
    return np.unique([*times, *(times[:1] + 0.004) * (random.random() < 0.3)]).round(3).tolist()


def _projection(random, name, label, source, target, populations):
    numbers = {
        "g": round(random.uniform(0.5, 3), 2),
        "E": int(random.choice([0, 0, -80])),
        "tau": float(random.choice([0.3, 2, 6])),
        "brief": float(random.choice([0.004, 0.02, 0.1])),
        "jump": float(random.choice([-1.5, 0.7, 2])),
        "strong": int(random.choice([100, 2000])),
        "timing": random.choice(["", "(event-driven)"]),
    }
    kind = KINDS[label]
    constants = {
        key: numbers[key] for key in "gE" if key in kind.lines.replace("*", " ").replace(")", " ").split()
    }
    declared = "\ng = 0*nS : siemens" * ("g" in constants) + "\nE = 0*mV : volt" * ("E" in constants)
    texts = [text.format(**numbers) for text in (kind.lines + declared, kind.on_pre, kind.on_post)]
    kind = Kind(*texts, kind.starts, kind.needs_voltage, kind.is_shared)
    hears, pairs = _wiring(random, populations[source].size, populations[target].size, source == target)
    weights = [1, 0.7, "0.5 + 0.3*i + 0.1*j"][random.integers(3)]
    delay = (
        [None, 0, 0.005, 1, 1.337, "0.4*ms + 0.31*ms*i + 0.17*ms*j"][random.integers(6)]
        if kind.on_pre
        else None
    )
    return Projection(name, source, target, label, kind, constants, hears, pairs, weights, delay)


def _wiring(random, sources, targets, is_recurrent):
    rows = [random.integers(sources, size=random.integers(cell == 0, 4)).tolist() for cell in range(targets)]
    listed = [(source, target) for target, row in enumerate(rows) for source in row]
    choices = [
        ("all", [(i, j) for j in range(targets) for i in range(sources)]),
        (rows, listed),
        ("file", listed[::-1]),
        ({"probability": 0.7}, None),
    ]
    if sources > is_recurrent:
        choices.append(({"count": 1, "share": 0.75}, None))
    if sources == targets:
        ring = [((j + offset) % sources, j) for j in range(targets) for offset in (1, -1)]
        choices += [("one_to_one", [(j, j) for j in range(targets)]), ({"offsets": [1, -1]}, ring)]
        choices.append(({"permutations": min(2, sources)}, None))
    return choices[random.integers(len(choices))]


def _population_entry(name, population, files):
    if population.trains:
        return {"spikes": population.trains}
    if population.rate_hz:
        return {"model": "poisson", "size": population.size, "set": {"rate": population.rate_hz}}
    cell = population.cell
    flag = " (unless refractory)" * cell.is_held
    lines = [f"dv/dt = ({cell.currents} + I_own)/{cell.capacitance} : volt{flag}", COMMON, cell.lines]
    lines += ["I_app = 0*pA : amp", f"v_spike = {cell.threshold_mv}*mV : volt", "v_initial = 0*mV : volt"]
    units = {"v": "volt", "v_d": "volt", "w": "amp", "ge": "siemens"}
    for ending, values in (("after_spike", cell.reset), ("initial", cell.starts)):
        lines += [f"{state}_{ending} = {value} : {units.get(state, 1)}" for state, value in values.items()]
    lines += [f"refractory_period = {cell.refractory_ms}*ms : second"] * (cell.refractory_ms > 0)
    files[f"{name}.eqs"] = "\n".join(lines)
    values = {"I_app": population.currents_pa, "v_initial": population.starts_mv}
    return {"model": f"{name}.eqs", "size": population.size, "set": values}


def _projection_entry(projection, files):
    name, kind = projection.name, projection.kind
    entry = {key: getattr(projection, key) for key in ("source", "target", "hears", "weights", "delay")}
    entry |= {"on_spike" if kind.is_shared else "on_pre": kind.on_pre, "on_post": kind.on_post}
    if kind.lines:
        files[f"{name}.eqs"] = kind.lines
        entry |= {"synapse": f"{name}.eqs", "set": projection.constants}
    if projection.hears == "file":
        files[f"{name}.csv"] = "source,target\n" + "".join(f"{i},{j}\n" for i, j in projection.pairs)
        entry["hears"] = {"file": f"{name}.csv"}
    return {key: value for key, value in entry.items() if value not in (None, "")}


def _keys(entry):
    def written(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {written(item)}" for key, item in value.items()) + " }"
        return json.dumps(value)

    return [f"{key} = {written(value)}" for key, value in entry.items()]

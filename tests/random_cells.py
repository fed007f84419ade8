"""Valid cells from a seed. Their numbers are arbitrary, and their forms are those that modelers write."""

from dataclasses import dataclass, field

import numpy as np

# A conductance's unit, then a current's and a capacitance's, each with its value for 1 mS/cm2 and so on.
UNIT_SYSTEMS = [
    ("{}*msiemens/cm**2", "siemens/meter**2", "amp/meter**2", "1*uF/cm**2 : farad/meter**2", "uA/cm**2"),
    ("{}*nS/um**2", "siemens/meter**2", "amp/meter**2", "1*pF/um**2 : farad/meter**2", "pA/um**2"),
    ("{}*nS", "siemens", "amp", "1*pF : farad", "pA"),
    ("{}*psiemens", "siemens", "amp", "1*ffarad : farad", "famp"),
]
# How a pool writes 1 uM, and its unit.
CONCENTRATIONS = [("uM", "mmolar"), ("nM", "mmolar"), ("1e-3", "1"), ("1e-6", "1"), ("250.0", "1")]


@dataclass
class Cell:
    """`sums` lists the states that share a total of 1. `swept` has a constant's values, in its own unit."""

    seed: int
    lines: list[str] = field(default_factory=list)
    sums: list[list[str]] = field(default_factory=list)
    swept: dict[str, list[float]] = field(default_factory=dict)
    features: set[str] = field(default_factory=set)

    @property
    def text(self):
        return "\n".join(self.lines) + "\n"


def random_cell(seed):
    return _Writer(seed).cell


class _Writer:
    def __init__(self, seed):
        self.random, self.cell, self.count = np.random.default_rng(seed), Cell(seed), 0
        self.conductance, self.siemens, self.amp, capacitance, self.current_unit = self.pick(UNIT_SYSTEMS)
        self.currents, self.sweepable = {"v": []}, {}
        self.add(f"C = {capacitance}", f"I_app = 0*{self.current_unit} : {self.amp}")
        self.current("v", "1", self.between(-75, -60), self.between(0.1, 0.4))
        kinds = [
            self.gated,
            self.gated,
            self.scheme,
            self.pool,
            self.dendrite,
            self.spike_currents,
            self.synapse,
        ]
        for index in self.random.permutation(len(kinds))[: self.random.integers(1, 4)]:
            kinds[index]("v")
        flag = self.reset() if self.chance(0.25) and "spikes" not in self.cell.features else ""
        for voltage, currents in self.currents.items():
            drive = "I_app" if voltage == "v" else ""
            self.add(f"d{voltage}/dt = ({drive} - {' - '.join(currents)})/C : volt{flag * (voltage == 'v')}")
        self.start()
        for name in self.random.permutation(list(self.sweepable))[: self.random.integers(0, 4)]:
            self.cell.swept[str(name)] = self.sweepable[name]
        self.cell.lines = self.random.permutation(self.cell.lines).tolist()

    def add(self, *lines):
        self.cell.lines += lines

    def name(self, stem):
        self.count += 1
        return f"{stem}{self.count}"

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def chance(self, probability):
        return self.random.random() < probability

    def between(self, low, high):
        return float(f"{self.random.uniform(low, high):.3g}")

    def decades(self, low, high):
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def constant(self, value, form="{}", unit="1", other=None):
        """A named constant that may be swept, or the number written in place."""
        if self.chance(0.4):
            return f"({form.format(value)})"
        name = self.name("k")
        self.add(f"{name} = {form.format(value)} : {unit}")
        self.sweepable[name] = [
            value,
            float(f"{value * self.between(0.7, 1.3):.3g}") if other is None else other,
        ]
        return name

    def duration(self, low, high):
        return self.constant(self.decades(low, high), "{}*ms", "second")

    def current(self, voltage, opening, reversal, conductance):
        name, g = self.name("I_"), self.constant(conductance, self.conductance, self.siemens)
        self.add(
            f"{name} = {g}*{opening}*({voltage} - {self.constant(reversal, '{}*mV', 'volt')}) : {self.amp}"
        )
        self.currents[voltage].append(name)
        return name

    def exponent(self, voltage, slope):
        """(v - half)/slope, in one of its spellings."""
        half = self.between(-70, -20)
        if self.chance(0.5):
            shift = self.constant(self.pick([0, 0, 3.5]), other=self.between(-8, 8))
            return f"({voltage}/mV + {-half} - {shift})/{self.constant(slope)}"
        half = self.constant(half, "{}*mV", "volt", half + self.between(-8, 8))
        return f"({voltage} - {half})/{self.constant(slope, '{}*mV', 'volt')}"

    def sigmoid(self, voltage, steepest=0.02):
        slope = self.decades(steepest, 20) if self.chance(0.4) else self.between(4, 15)
        x = self.exponent(voltage, slope * self.pick([1, 1, -1]))
        forms = ["1/(1 + exp(-{x}))", "(1 + tanh({x}/2))/2", "(1 + exp(-{x}))**-1", "clip(0.5 + {x}/4, 0, 1)"]
        forms += ["1 - 1/(1 + exp({x}))", "3/(3 + 2*exp(-{x}))", "(0.5 + arctan({x})/pi)"]
        forms += ["exp({x})/(1 + exp({x}))", "1/(1 + 10**(-{x}/2.3))", "exp(-({x}/3)**2)"] * (slope > 0.5)
        return f"({self.pick(forms).format(x=x)})"

    def rate(self, voltage, fastest):
        x, scale = (
            self.exponent(voltage, self.between(10, 40) * self.pick([1, -1])),
            self.decades(0.05, fastest),
        )
        shape = self.pick(
            [f"exp({x})", f"1/exprel({x})", self.sigmoid(voltage, 1), "1", f"log(1 + exp({x}))"]
        )
        name = self.name("rate")
        self.add(f"{name} = {self.constant(scale)}*({shape} + 0.01)*{self.awkward()}/ms : hertz")
        return name

    def awkward(self):
        """A factor of about 1 that is easy to get wrong."""
        if self.chance(0.7):
            return "1"
        self.cell.features.add("awkward constants")
        k, n = self.name("k"), int(self.random.integers(3, 110))
        definition, values, factor = self.pick(
            [
                (f"{n} : 1", [n, 2 * n], f"(1 + {k} % {n})"),
                (f"{n} : integer", [n, 2 * n], f"({k} // {n})"),
                (f"{n} : 1", [n, 2 * n], f"floor({k}/{n})"),
                ("0 : 1", [0, 1.3], f"clip(1/{k}**2, 0, 1)"),
                ("True : boolean", [1, 0], f"(0.5 + int({k}))"),
                (f"{n}*ms : second", [n, n + 1], f"(0.5 + int({k}/ms < {n + 0.5} and not {k} < 0*ms))"),
                ("36 : 1", [36, 31], f"3**(({k} - 34)/10)"),
                ("1e-25 : 1", [1e-25, 1.5e-25], f"({k}*{k}*1e50)"),
                ("3e21 : 1", [3e21, 4e21], f"({k}**2/1e43)"),
                ("1000001 : 1", [1000001, 1000001.3], f"({k} - 1e6)"),
                ("300.1 : 1", [300.1, 300.13], f"(({k} - 300)*10)"),
                ("0.3 : 1", [0.3, 0.4], f"(0.5 + int({k} > 0.3))"),
            ]
        )
        self.add(f"{k} = {definition}")
        self.sweepable[k] = values
        return factor

    def gate(self, voltage):
        name, form = self.name("x"), self.random.integers(5)
        if form == 0:
            self.add(f"{name} = {self.sigmoid(voltage, 0.2)} : 1")
        elif form == 1:
            up, down = self.rate(voltage, 50), self.rate(voltage, 50)
            spellings = [f"{up}*(1 - {name}) - {down}*{name}", f"{up} - ({up} + {down})*{name}"]
            self.add(f"d{name}/dt = {self.pick(spellings)} : 1")
        elif form == 2:  # its speed depends on itself
            speed = self.pick([f"(1 + {name}**2)", f"(1 + int({name} > 0.4))", f"(0.5 + abs({name} - 0.3))"])
            self.add(f"d{name}/dt = {speed}*({self.sigmoid(voltage)} - {name})/{self.duration(0.1, 20)} : 1")
        else:
            x, edge = self.exponent(voltage, self.between(15, 40)), self.between(-70, -30)
            shape = self.pick(
                [
                    "1",
                    f"1/cosh({x})",
                    f"(0.1 + 1/(exp({x}) + exp(-{x})))",
                    f"(1 + 3*int({voltage} > {edge}*mV))",
                ]
            )
            tau = f"({self.duration(1e-3, 200)}*{shape}/{self.awkward()})"
            self.add(f"d{name}/dt = ({self.sigmoid(voltage)} - {name})/{tau} : 1")
        return self.pick([name, name, f"{name}**2", f"{name}**3", f"abs({name})**1.5"])

    def gated(self, voltage):
        self.cell.features.add("gates")
        opening = "*".join(self.gate(voltage) for _ in range(self.random.integers(1, 3)))
        self.current(voltage, opening, self.pick([-90, -90, -40, 50]), self.decades(0.03, 1))

    def spike_currents(self, voltage):
        self.cell.features.add("spikes")
        m, h, n, u = (
            *(self.name(stem) for stem in "mhn"),
            f"({voltage}/mV + {self.constant(self.between(55, 62))})",
        )
        self.add(
            f"d{m}/dt = (1.28/exprel((13 - {u})/4)*(1 - {m}) - 1.4/exprel(({u} - 40)/5)*{m})/ms : 1",
            f"d{h}/dt = (0.128*exp((17 - {u})/18)*(1 - {h}) - 4/(1 + exp((40 - {u})/5))*{h})/ms : 1",
            f"d{n}/dt = (0.16/exprel((15 - {u})/5)*(1 - {n}) - 0.5*exp((10 - {u})/40)*{n})/ms : 1",
        )
        self.current(voltage, f"{m}**3*{h}", 50, self.between(40, 100))
        self.current(voltage, f"{n}**4", -90, self.between(10, 30))

    def scheme(self, voltage, ligand=None):
        self.cell.features.add("schemes")
        states = [self.name("s") for _ in range(self.random.integers(2, 6))]
        pairs = [(states[self.random.integers(k)], states[k]) for k in range(1, len(states))]
        edges = {*pairs, *((b, a) for a, b in pairs)}
        if len(states) > 2 and self.chance(0.4):
            edges.add((states[-1], states[0]))
        fastest, terms = self.pick([3, 3, 300, 1e5]), {state: [] for state in states}
        for source, target in sorted(edges):
            rate = self.rate(voltage, fastest) if self.chance(0.6) else f"{self.decades(0.05, fastest)}/ms"
            rate = f"{rate}*{ligand}" if ligand and self.chance(0.5) else rate
            terms[source].append(rate)
            terms[target].append(f"+ {rate}*{source}")
        left_out = states[-1] if self.chance(0.25) else None
        for state in states:
            gains = " ".join(term for term in terms[state] if term.startswith("+"))
            losses = " + ".join(term for term in terms[state] if not term.startswith("+"))
            if state == left_out:
                self.add(f"{state} = 1 - {' - '.join(states[:-1])} : 1")
            else:
                self.add(f"d{state}/dt = {gains[2:]} - ({losses})*{state} : 1")
        if not left_out:
            self.cell.sums.append(states)
        if self.chance(0.3):
            self.add(f"{states[0]}_initial = 1 : 1")
        if not ligand:
            self.current(voltage, self.pick(states), self.pick([-90, -90, 50]), self.decades(0.03, 1))
        return self.pick(states)

    def pool(self, voltage):
        self.cell.features.add("pools")
        ca, (one, unit) = self.name("Ca"), self.pick(CONCENTRATIONS)
        level = f"({ca}/{one})"

        def binding():
            half, power = self.between(0.3, 1.5), self.pick([1, 2, 4, 8, 2.5])
            bound = f"{self.constant(half, '{}*' + one, unit)}**{power}"
            forms = [f"1/(1 + exp(-({level} - {self.constant(half)})/{self.decades(0.01, 0.5)}))"]
            return f"({self.pick([*forms, f'{ca}**{power}/({ca}**{power} + {bound})'])})"

        opening, feedback = self.sigmoid(voltage, 2), self.random.integers(4)
        if feedback == 1:
            gate = self.name("x")
            self.add(f"d{gate}/dt = (1 - 0.9*{binding()} - {gate})/{self.duration(0.01, 30)} : 1")
            opening += f"*{gate}"
        elif feedback == 2:
            opening += f"*{self.scheme(voltage, f'(0.1 + {level})')}"
        reversal = self.pick(["120*mV", f"(12.8*mV*log(2000/{level}) + 50*mV)"])
        influx, g = self.name("I_"), self.conductance.format(self.decades(0.01, 0.1))
        self.add(f"{influx} = {g}*{opening}*({voltage} - {reversal}) : {self.amp}")
        self.currents[voltage].append(influx)
        removal = self.pick([f"({level} - 0.1)", f"({level} - 0.1)*(1 + 2/({level} + 1))"])
        entry = f"-{self.decades(0.02, 0.3)}*{influx}/({self.current_unit})/ms"
        change = f"({entry} - {removal}/{self.duration(0.5, 30)})*{one}"
        if feedback == 3:
            self.cell.features.add("buffers")
            free, bound, flux = self.name("B"), self.name("B"), self.name("J")
            self.add(
                f"{flux} = {self.decades(0.01, 100)}*({level}*{free} - 0.7*{bound})/ms : {unit}/second",
                f"d{free}/dt = -{flux} : {unit}",
                f"d{bound}/dt = {flux} : {unit}",
                f"{free}_initial = {self.between(1, 3)}*{one} : {unit}",
                f"{bound}_initial = {self.between(0, 1)}*{one} : {unit}",
            )
            change += f" - {flux}"
        self.add(f"d{ca}/dt = {change} : {unit}")
        if feedback == 3 or self.chance(0.3):
            self.add(f"{ca}_initial = {self.between(0.1, 0.5)}*{one} : {unit}")
        gate = self.name("x")
        self.add(
            self.pick(
                [
                    f"{gate} = {binding()} : 1",
                    f"d{gate}/dt = ({binding()} - {gate})/{self.duration(0.1, 20)} : 1",
                ]
            )
        )
        self.current(voltage, gate, -90, self.decades(0.05, 1))

    def dendrite(self, voltage):
        self.cell.features.add("compartments")
        for _ in range(self.random.integers(1, 4)):
            parent, child = self.pick(list(self.currents)), self.name("vd")
            self.currents[child] = []
            g = self.constant(self.decades(0.3, 3000), self.conductance, self.siemens)
            self.currents[parent].append(f"{g}*({parent} - {child})")
            self.currents[child].append(f"{self.between(0.5, 3)}*{g}*({child} - {parent})")
            self.current(child, "1", self.between(-75, -60), self.between(0.03, 0.1))
        self.pick([self.gated, self.gated, self.pool, self.scheme])(child)

    def synapse(self, voltage):
        self.cell.features.add("driven states")
        s, z, tau = self.name("g"), self.name("z"), self.duration(0.3, 5)
        drive = self.pick(
            [
                self.sigmoid(voltage),
                f"(1 + sin(2*pi*{self.between(30, 300)}*Hz*t))/2",
                "int(t % (9.1*ms) < 3*ms)",
            ]
        )
        self.add(f"d{s}/dt = {z} : 1", f"d{z}/dt = ({drive} - {s})/{tau}**2 - 2*{z}/{tau} : hertz")
        self.current(voltage, s, -80, self.decades(0.03, 0.3))

    def reset(self):
        """Returns the flag of dv/dt."""
        self.cell.features.add("resets")
        leak, onset = self.conductance.format(0.2), self.between(-54, -48)
        sharpness = self.constant(self.between(1, 3), "{}*mV", "volt")
        upstroke, peak = self.pick(
            [
                (None, onset),
                (f"(-{leak}*{sharpness}*exp((v - ({onset}*mV))/{sharpness}))", self.pick([-35, -30, 0])),
                (f"(-{leak}*clip(v - ({onset}*mV), 0*mV, inf*mV)**2/(5*mV))", 30),
            ]
        )
        self.currents["v"] += [upstroke] if upstroke else []
        threshold, w = self.constant(peak, "{}*mV", "volt", peak + 2), self.name("w")
        if not upstroke and self.chance(0.5):
            self.add(
                f"dtheta/dt = -theta/{self.duration(3, 20)} : volt", "theta_after_spike = theta + 3*mV : volt"
            )
            threshold += " + theta"
        adaptation = f"(0.1*{leak}*(v + 65*mV) - {w})/{self.duration(5, 100)}"
        is_refractory = self.chance(0.6)
        paused = " (unless refractory)" * is_refractory
        self.add(
            f"v_spike = {threshold} : volt",
            f"v_after_spike = {self.constant(self.between(-72, -62), '{}*mV', 'volt', -66)} : volt",
            f"d{w}/dt = {adaptation} : {self.amp}{paused * self.chance(0.3)}",
            f"{w}_after_spike = {w} + {self.constant(self.between(0.1, 1))}*{self.current_unit} : {self.amp}",
            *[f"refractory_period = {self.duration(0.003, 3)} : second"] * is_refractory,
        )
        self.currents["v"].append(w)
        return paused

    def start(self):
        voltage = self.constant(self.between(-80, -62), "{}*mV", "volt", -70)
        if self.chance(0.6):
            self.add(f"v_initial = {self.pick([voltage, f'{voltage} - 3*mV'])} : volt")
        gates = [line[1:].partition("/")[0] for line in self.cell.lines if line.startswith("dx")]
        if gates and self.chance(0.3):
            self.add(f"{self.pick(gates)}_initial = {self.pick(['0', '0.9', self.sigmoid('v')])} : 1")

"""Which currents --add attaches, and what it says about them."""

from pathlib import Path

import pytest

from bgbrian import InputError, load_model
from bgbrian._model.files import shipped
from bgbrian._model.steady import starting_state
from bgbrian._model.symbolic import numeric

CASES = Path(__file__).parents[1] / "cases/equations"
DENSITY = " : amp/meter**2\n"
WHOLE_CELL = "dv/dt = 10*nS*(-70*mV - v)/Cm : volt\nCm = 100*pF : farad\n"


def rest_mv(model):
    return 1e3 * float(starting_state(model._lines, model._values)["v"])


def test_a_current_that_opens_another_is_attached_too():
    assert rest_mv(load_model("tc_meijer").add(CASES / "domain_calcium.eqs")) == pytest.approx(
        -60.43, abs=0.005
    )


@pytest.mark.parametrize(
    ("lines", "attached", "said"),
    [
        (["I_a = g_h*v", "I_bias = 1*uA/cm**2"], "I_a/C - I_bias/C", ""),
        (["I_a = I_most*m", "I_most = 1*uA/cm**2"], "I_a/C", ""),
        (
            ["dI_slow/dt = -I_slow/ms", "I_sum = I_slow + g_h*v"],
            "I_sum/C",
            "I_slow acts only as a part of I_sum",
        ),
        (["I_raw = g_h*v", "I_a = abs(I_raw)"], "I_a/C", "I_raw acts only as a part of I_a"),
        (
            ["I_a = g_h*v", "I_b = g_h*v*exp(I_a/(uA/cm**2))"],
            "I_a/C - I_b/C",
            "I_a is attached in its own right",
        ),
        (["I_a = g_h*v", "ikdr = g_h*v"], "I_a/C", "ikdr is not attached"),
    ],
)
def test_no_current_is_dropped_or_counted_twice_in_silence(write, notices, lines, attached, said):
    model = load_model("tc_meijer").add(write("added.eqs", DENSITY.join([*lines, ""])))
    assert model.text.splitlines()[0].endswith(f"/ C - {attached} : volt")
    assert said in notices()
    assert bool(said) == bool(notices())


@pytest.mark.parametrize(
    "formula",
    ["g_h*(E_K - v)", "-g_h*m**3*h*(v - E_Na)", "g_A*(E_h - v)/(1 + exp(-v/mV))", "-p_Ca*ghk"],
)
def test_an_inward_positive_current_is_pointed_out(write, notices, formula):
    load_model("tc_meijer").add(write("right.eqs", f"I_x = -({formula}){DENSITY}"))
    assert not notices()
    load_model("tc_meijer").add(write("wrong.eqs", f"I_x = {formula}{DENSITY}"))
    assert "wrong.eqs, line 1: I_x falls as v rises" in notices()


def test_the_shipped_currents_raise_no_doubt(notices):
    for name, path in shipped(".eqs").items():
        if path.parent.name == "currents":
            load_model("tc_meijer").add(name)
    assert not notices()


def test_the_command_says_what_it_attached(command):
    printed = command("model", "check", "meijer", "--add", CASES / "domain_calcium.eqs")
    assert "Attached I_CaX, I_BK from" in printed.err


def test_a_cell_in_amp_and_farad_takes_either_kind_of_current(write):
    whole = write("whole.eqs", "I_x = 10*nS*(v + 90*mV) : amp")
    density = write("density.eqs", f"I_x = 0.1*msiemens/cm**2*(v + 90*mV){DENSITY}")
    bare, sized = (
        write("bare.eqs", WHOLE_CELL),
        write("sized.eqs", WHOLE_CELL + "area = 1e4*um**2 : meter**2"),
    )
    assert rest_mv(load_model(bare).add(whole)) == pytest.approx(-80)
    assert rest_mv(load_model(sized).add(density)) == pytest.approx(-80)
    for cell, current in [(bare, density), ("tc_meijer", whole)]:
        with pytest.raises(InputError, match="Give the membrane's area"):
            load_model(cell).add(current)


@pytest.mark.parametrize(
    ("dv_dt", "picofarad"),
    [
        ("I_app/C_soma", 200),
        ("(I_app - g*v)/(2*C)", 2000),
        ("(I_app - g*v)/(C + C2)", 1050),
        ("-g*v/(p*C) + I_app/C/p", 200),
        ("(1/C_soma)*(I_app/p - g*v)", 200),
        ("-v/ms + I_app/((1 - p)*C)", 800),
        ("-g*v/C/2 + I_app/C", 1000),
        ("slope", 50),
        ("(I_app - g*v)/(70*pF)", 70),
        ("(I_app - g*v)/patch/(0.9*uF/cm**2)", 90),
        ("-v*g/C*exp(v/mV)/(1 + v/mV)", 1000),
        ("(I_app - g*v)/(p*C_m*patch)", 20),
        ("(I_app/patch - g*v/patch)/(3*C_m)", 300),
    ],
)
def test_a_current_is_divided_by_what_dv_dt_divides_by(write, dv_dt, picofarad):
    cell = f"""
        dv/dt = {dv_dt} : volt
        slope = (I_app - g*v)/C2 : volt/second
        C_soma = p*C : farad
        p = 0.2 : 1
        C = 1000*pF : farad
        C2 = 50*pF : farad
        C_m = 1*uF/cm**2 : farad/meter**2
        patch = 1e4*um**2 : meter**2
        g = 1*nS : siemens
        I_app = 0*pA : amp
    """
    density = write("density.eqs", f"I_y = -1*pA/(1e4*um**2){DENSITY}")
    model = load_model(write("cell.eqs", cell)).add(write("whole.eqs", "I_x = -1*pA : amp")).add(density)
    slope = numeric([model._formulas["v"]])(model._values | {"v": 0.0}).item()
    assert slope == pytest.approx(2 / picofarad)

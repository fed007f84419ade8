"""Additions that fill a cell's pool, temperatures in Celsius, and what a run says about a doubtful cell."""

import pytest

import bgbrian
from bgbrian import InputError

LEAK = "I_Ca_x = -2*uA/cm**2 * (1 + 0*v/mV) : amp/meter**2\n"
GATED = """
    I_x = 0.01*msiemens/cm**2 * x * (v + 90*mV) : amp/meter**2
    dx/dt = (1/(1 + exp(-(v/mV + 40)/6)) - x) / tau_x : 1
    tau_x = 1*ms : second
    """
SCHEME = """
    I_x = 0.01*msiemens/cm**2 * opened * (v + 90*mV) : amp/meter**2
    dshut/dt = (opened - exp(v/mV/20) * shut) / tau_x : 1
    dopened/dt = (exp(v/mV/20) * shut - opened) / tau_x : 1
    tau_x = 1*ms : second
    """


def last_value(cell, name):
    return bgbrian.sweep(cell, duration_ms=100, record=name, sample_ms=1)[name].values[-1]


@pytest.mark.parametrize(("line", "inflow"), [("", 0), ("x_fills_Ca = 0.5*I_Ca_x : amp/meter**2", 1)])
def test_an_added_current_fills_calcium_or_the_run_says_not(write, notices, line, inflow):
    cell = bgbrian.load_model("tc_meijer").add(write("x.eqs", LEAK + line)).set(p_Ca=0)
    assert last_value(cell, "Ca") == pytest.approx(0.00024 + 5 * 5.1821e-5 * inflow, rel=1e-4)
    assert ("I_Ca_x does not fill Ca" in notices()) == (not inflow)


def test_two_additions_fill_a_pool_whose_cell_counts_inward_as_positive(write):
    host = """
        dv/dt = (I_in - 0.1*msiemens/cm**2 * (v + 70*mV)) / C : volt
        C = 1*uF/cm**2 : farad/meter**2
        I_in = 1*uA/cm**2 * (1 + 0*v/mV) : amp/meter**2
        dpool/dt = (clip(I_in/(uA/cm**2), 0, inf) - pool) / ms : 1
        """
    cell = bgbrian.load_model(write("host.eqs", host))
    for name in "xy":
        text = LEAK.replace("_x", f"_{name}") + f"{name}_fills_pool = 0.5*I_Ca_{name} : amp/meter**2"
        cell = cell.add(write(f"{name}.eqs", text))
    assert last_value(cell, "pool") == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("pool", ["Cal", "m"])
def test_filling_what_is_no_pool_is_announced(write, notices, pool):
    bgbrian.load_model("tc_meijer").add(write("x.eqs", f"{LEAK}x_fills_{pool} = I_Ca_x : amp/meter**2"))
    assert f"x_fills_{pool} has no effect" in notices()


@pytest.mark.parametrize("text", [GATED, SCHEME])
@pytest.mark.parametrize(("tau_ms", "is_named"), [(0.05, False), (0.001, True)])
def test_a_run_names_states_far_faster_than_its_step(write, notices, text, tau_ms, is_named):
    bgbrian.sweep(bgbrian.load_model("tc_meijer").add(write("x.eqs", text)).set(tau_x=tau_ms), duration_ms=1)
    assert ("lag by up to half a step" in notices()) == is_named


@pytest.mark.parametrize("written", ["26degC", "26 °C", "26C", "299.15", "299.15K"])
def test_temperatures_in_celsius(notices, written):
    cell = bgbrian.load_model("tc_meijer").set(temperature=written)
    assert float(cell.constants["temperature"]) == pytest.approx(299.15)
    assert not notices()


def test_a_range_of_temperatures_steps_by_a_difference():
    results = bgbrian.sweep("tc_meijer", duration_ms=1, over={"temperature": "20degC:30degC:5degC"})
    assert results.temperature.values == pytest.approx([293.15, 298.15, 303.15])


def test_absurd_and_separate_temperatures_are_announced(write, notices):
    cell = bgbrian.load_model("tc_meijer").add(write("x.eqs", GATED + "celsius = 36 : 1"))
    assert float(cell.set(celsius="299.15K").constants["celsius"]) == pytest.approx(26)
    with pytest.raises(InputError, match="wrong unit"):
        cell.set(g_K="26degC")
    bgbrian.sweep(cell, duration_ms=1)
    assert not notices()
    cell.set(temperature=26, celsius=300)
    assert "temperature is set to -247.15 degrees Celsius" in notices()
    assert "celsius is set to 300 degrees Celsius" in notices()
    bgbrian.sweep(cell.set(celsius="26degC"), duration_ms=1)
    assert "temperature and celsius differ" in notices()

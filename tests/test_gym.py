import numpy as np
import pytest

from bgbrian import InputError

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from bgbrian.gym import StudyEnv, StudyVectorEnv  # noqa: E402

CELL = """
dv/dt = I_app/C : volt
dnoise/dt = -noise/(5*ms) + xi/sqrt(ms) : 1
C = 1*uF/cm**2 : farad/meter**2
I_app = 0*uA/cm**2 : amp/meter**2
v_initial = 0*mV : volt
"""
STUDY = """
circuit = "cell.eqs"
duration = 95
settle = 30
sample = 1
stimuli.dbs = { drives = "I_app", pulses = { frequency = 100, width = 0.5, amplitude = 2, start = 9.8 } }
record = { v = "v", noise = "noise" }
scores = { energy = { energy = "dbs" }, level = { mean = "v" } }
"""
OPTIONS = {"actions": {"dbs.amplitude": (0, 4), "I_app": (-1, 1)}, "reward": {"energy": -2}}


@pytest.fixture
def study(write):
    write("cell.eqs", CELL)
    return write("study.toml", STUDY)


@pytest.mark.filterwarnings("error:::gymnasium")
def test_it_passes_gymnasiums_checker(study):
    with gymnasium.make("bgbrian/Study-v0", study=study, **OPTIONS) as environment:
        check_env(environment.unwrapped)


def test_actions_reach_the_cells_and_the_reward_is_their_energy(study, either_target):
    environments = StudyVectorEnv(study, num_envs=3, **OPTIONS)
    first, info = environments.reset(seed=1)
    assert (first.shape, info["time_ms"][0], first[0, 19]) == ((3, 40), 30, pytest.approx(2, abs=1e-4))
    actions = [[-1, 0], [7, 0], [0, 0.5]]
    environments.step(actions)
    seen, rewards, ended, cut, info = environments.step(actions)
    # By 69 ms: three pulses of the settling and three of the agent, and 39 ms of its current.
    assert seen[:, 19] == pytest.approx([3, 3 + 3 * 2, 3 + 3 + 0.5 * 39], abs=1e-3)
    assert rewards == pytest.approx(-2 * np.array([0, 16, 4]) * 0.5 / 10)
    assert len(set(seen[:, -1])) == 3
    assert not ended.any() and not cut.any()
    assert environments.step(actions)[3].all()
    again, rewards, _, cut, info = environments.step(actions)
    assert (info["time_ms"][0], cut.any(), rewards.any()) == (30, False, False)
    assert (again[:, 20:] != first[:, 20:]).all()
    assert (environments.reset(seed=1)[0] == first).all()
    environments.close()


@pytest.mark.parametrize("settle", [30, 30.006, 30.52])
def test_an_action_and_its_reward_belong_to_their_step_whatever_the_settling(study, write, settle):
    write("study.toml", STUDY.replace('energy = "dbs"', 'energy = "dbs", settle = 3').replace("9.8", "1"))
    with StudyEnv(study, set={"settle": settle}, render_mode=None, **OPTIONS) as environment:
        environment.reset(seed=0)
        rewards = [environment.step([amplitude, 0])[1] for amplitude in (1, -1, 1)]
    assert rewards == pytest.approx([-1.6, 0, -1.6])


def test_a_shipped_study_with_a_frequency_and_a_reward_of_ones_own():
    options = {"actions": {"f_dbs": (0, 200)}, "observe": "stn", "step_ms": 50, "set": {"duration": 200}}
    with StudyEnv("so", "trace", reward=lambda window: window.end_ms - window.start_ms, **options) as one:
        one.reset(seed=0)
        one.step([1])
        rate, reward, *_ = one.step([1])
    assert (rate.tolist(), reward) == ([200], 50)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actions": {"dbs.amplitud": (0, 1)}}, "dbs.amplitude"),
        ({"actions": {"I_app": 3}}, "lowest and its highest"),
        ({"reward": {"enrgy": 1}}, "Did you mean 'energy'"),
        ({"observe": ["w"]}, "observe: Unknown"),
        ({"step_ms": 2.5}, "whole number of the study's samples"),
        ({"set": {"C": [1, 2]}}, "one value in 'set' for: C"),
        ({"window_ms": 80}, "leaves no step"),
    ],
)
def test_mistakes_are_named(study, changes, message):
    with pytest.raises(InputError, match=message):
        StudyEnv(study, **OPTIONS | changes)

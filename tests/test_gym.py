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
        ({"render_mode": "human"}, "'rgb_array' or None"),
        ({"max_episode_steps": 0}, "1 or more"),
        ({"window_ms": 80}, "leaves no step"),
    ],
)
def test_mistakes_are_named(study, changes, message):
    with pytest.raises(InputError, match=message):
        StudyEnv(study, **OPTIONS | changes)


def test_it_draws_its_spikes_when_asked_as_stable_baselines_asks(write):
    write("cell.eqs", CELL + "v_spike = 10*mV : volt\nv_after_spike = 0*mV : volt")
    study = write("study.toml", STUDY.replace("amplitude = 2", "amplitude = 0"))
    options = {"actions": {"I_app": (0, 1.25)}, "reward": {}, "render_mode": "rgb_array"}
    with gymnasium.make("bgbrian.gym:bgbrian/Study-v0", study=study, **options) as environment:
        environment.reset(seed=0)
        assert (environment.render() == 255).all()
        environment.step([1])  # v climbs 1.25 mV/ms, so it fires at 8 and 16 of the 20 ms
        image = environment.render()
    assert (image.dtype, image.shape) == (np.uint8, (240, 320, 3))
    assert np.flatnonzero(image[120, :, 0] == 0) / 320 == pytest.approx([0.4, 0.8], abs=0.005)


def test_make_vec_takes_a_limit_of_steps_and_a_seed_for_each_environment(study):
    environments = gymnasium.make_vec("bgbrian/Study-v0", 3, study=study, max_episode_steps=2, **OPTIONS)
    first, _ = environments.reset(seed=[7, 2**40, 7])
    seen, rewards, _, cut, info = environments.step([[1, 0], [0, 1], [1, 0]])
    with StudyEnv(study, **OPTIONS) as alone:
        assert alone.reset(seed=2**40)[0].tolist() == first[1].tolist()
        expected = alone.step([0, 1])
    assert (seen[1].tolist(), rewards[1]) == (expected[0].tolist(), expected[1])
    assert seen[0].tolist() == seen[2].tolist() != seen[1].tolist()
    assert (cut.any(), info["energy"].shape) == (False, (3,))
    assert environments.step(np.zeros((3, 2)))[3].all()
    assert environments.step(np.zeros((3, 2)))[4]["time_ms"].tolist() == [30] * 3
    for seed, cause in (([1, 2], "needs 3"), ([1, 2, -3], "0 or more")):
        with pytest.raises(InputError, match=cause):
            environments.reset(seed=seed)
    environments.close()

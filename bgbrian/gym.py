"""Any study as a Gymnasium environment. docs/stepping.md describes it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bgbrian._experiment.declared.episodes import Episodes, Reward
from bgbrian._experiment.request import Request
from bgbrian._experiment.resolve import resolve
from bgbrian._messages import InputError
from bgbrian._sweep import File, plain_value

try:
    import gymnasium
    from gymnasium.vector import AutoresetMode, VectorEnv
    from gymnasium.vector.utils import batch_space
except ImportError as error:
    raise ImportError(
        "bgbrian.gym needs Gymnasium, which the extra 'gym' or 'pip install gymnasium' brings."
    ) from error

__all__ = ["StudyEnv", "StudyVectorEnv"]

_LARGEST = float(np.finfo(np.float32).max)
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class StudyVectorEnv(VectorEnv):
    """`num_envs` trials of a study as one population. All end together, and restart at the next step.

    `actions` gives the range of each constant, or of a stimulus's `amplitude` or `frequency`, onto which
    -1 to 1 is mapped. `reward` weighs the study's scores, or is a function of a `Condition`. Either sees
    the last `window_ms`. `observe` names entries of [record] and populations.
    """

    def __init__(
        self,
        study: File,
        experiment: str | None = None,
        *,
        num_envs: int,
        actions: Mapping[str, Sequence[Any]],
        reward: Reward,
        observe: str | Sequence[str] | None = None,
        step_ms: float = 20.0,
        window_ms: float | None = None,
        set: Mapping[str, Any] | None = None,
        jobs: int | None = None,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("The environment draws nothing, so render_mode must be None.")
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs must be a whole number of 1 or more, not {num_envs!r}.")
        assignments = {name: plain_value(value) for name, value in (set or {}).items()}
        runs = resolve(Request(str(study), experiment, assignments))
        ranges = {name: plain_value(span) for name, span in actions.items()}
        self._episodes = Episodes(runs, num_envs, ranges, reward, observe, step_ms, window_ms, jobs)
        self.num_envs, self.metadata = num_envs, {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_action_space = gymnasium.spaces.Box(-1, 1, (len(actions),))
        self.single_observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (self._episodes.width,))
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        if options:
            raise InputError("reset takes no options: the trials are one population, and restart together.")
        super().reset(seed=seed)
        observations = self._episodes.begin(int(self.np_random.integers(2**62)) if seed is None else seed)
        return observations, self._for_each({"time_ms": np.full(self.num_envs, self._episodes.time_ms)})

    def step(self, actions: Any) -> Arrays:
        never = np.zeros(self.num_envs, bool)
        if self._episodes.is_over:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        observations, rewards, scores = self._episodes.step(actions)
        info = self._for_each(scores | {"time_ms": np.full(self.num_envs, self._episodes.time_ms)})
        return observations, rewards, never, np.full(self.num_envs, self._episodes.is_over), info

    def close_extras(self, **options: Any) -> None:
        self._episodes.close()

    def _for_each(self, info: dict[str, np.ndarray]) -> dict[str, Any]:
        """With the masks by which Gymnasium says which environments have an entry."""
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}


class StudyEnv(gymnasium.Env):
    """One trial of a study at a time. It takes the arguments of `StudyVectorEnv` but `num_envs`."""

    def __init__(self, study: File, experiment: str | None = None, **options: Any) -> None:
        vector = StudyVectorEnv(study, experiment, num_envs=1, **options)
        self._episodes = vector._episodes
        self.action_space, self.observation_space = (
            vector.single_action_space,
            vector.single_observation_space,
        )
        vector.close()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        observations = self._episodes.begin(int(self.np_random.integers(2**62)) if seed is None else seed)
        return observations[0], {"time_ms": self._episodes.time_ms}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observations, rewards, scores = self._episodes.step([action])
        info = {name: float(values[0]) for name, values in scores.items()} | {
            "time_ms": self._episodes.time_ms
        }
        return observations[0], float(rewards[0]), False, self._episodes.is_over, info

    def close(self) -> None:
        self._episodes.close()


gymnasium.register(
    "bgbrian/Study-v0", f"{__name__}:StudyEnv", vector_entry_point=f"{__name__}:StudyVectorEnv"
)

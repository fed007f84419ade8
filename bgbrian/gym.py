"""Any study as a Gymnasium environment. docs/stepping.md describes it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bgbrian._engine.threads import one_thread_at_a_time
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
_RENDERING = {"render_modes": ["rgb_array"], "render_fps": 10}
Arrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]


class StudyVectorEnv(VectorEnv):
    """`num_envs` trials of a study as one population. All end together, and restart at the next step.

    `actions` gives the range of each constant, or of a stimulus's `amplitude` or `frequency`, onto which
    -1 to 1 is mapped. `reward` weighs the study's scores, or is a function of a `Condition`. Either sees
    the last `window_ms`. `observe` names entries of [record] and populations. An episode is truncated at
    the study's duration, or after `max_episode_steps` if that is sooner.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **_RENDERING}  # noqa: RUF012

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
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode must be 'rgb_array' or None, not {render_mode!r}.")
        _require_whole("num_envs", num_envs, 1)
        if max_episode_steps is not None:
            _require_whole("max_episode_steps", max_episode_steps, 1)
        assignments = {name: plain_value(value) for name, value in (set or {}).items()}
        runs = resolve(Request(str(study), experiment, assignments))
        ranges = {name: plain_value(span) for name, span in actions.items()}
        self._together = Episodes(
            runs, num_envs, ranges, reward, observe, step_ms, window_ms, jobs, max_episode_steps
        )
        self._under_way = [self._together]  # or one for each environment, after a list of seeds
        self.num_envs, self.render_mode, self.metadata = num_envs, render_mode, dict(self.metadata)
        self.single_action_space = gymnasium.spaces.Box(-1, 1, (len(actions),))
        self.single_observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (self._together.width,))
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)

    @one_thread_at_a_time
    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Any = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """With a list of seeds, each environment has the episode that `StudyEnv` has with its seed."""
        if options:
            raise InputError("reset takes no options: the trials are one population, and restart together.")
        seeds = np.ravel(np.array(seed, object)).tolist()
        if isinstance(seed, Sequence | np.ndarray) and len(seeds) != self.num_envs:
            raise InputError(f"A list of seeds needs {self.num_envs}, one for each environment.")
        for stated in reversed([each for each in seeds if each is not None]):
            _require_whole("A seed", stated, 0)
            super().reset(seed=int(stated))  # the first decides the later episodes
        return self._begin(seeds)

    @one_thread_at_a_time
    def step(self, actions: Any) -> Arrays:
        never, under_way = np.zeros(self.num_envs, bool), self._under_way
        if under_way[0].is_over:
            observations, info = self._begin([None])
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        shares = np.split(self._together.checked(actions), len(under_way))
        seen, rewards, scores = zip(*map(Episodes.step, under_way, shares), strict=True)
        info = self._info({name: np.concatenate([part[name] for part in scores]) for name in scores[0]})
        truncated = np.full(self.num_envs, under_way[0].is_over)
        return np.concatenate(seen), np.concatenate(rewards), never, truncated, info

    def render(self) -> Any:
        """With the `render_mode` "rgb_array", each environment's spikes of the last window as an image."""
        if self.render_mode is None:
            return None
        return tuple(image for episodes in self._under_way for image in episodes.rasters())

    @one_thread_at_a_time
    def close_extras(self, **options: Any) -> None:
        for episodes in self._under_way:
            episodes.close()

    def _begin(self, seeds: Sequence[int | None]) -> tuple[np.ndarray, dict[str, Any]]:
        for episodes in self._under_way:
            episodes.close()
        self._under_way = [self._together.of_one_trial() for _ in seeds] if seeds[1:] else [self._together]
        drawn = [int(self.np_random.integers(2**62) if seed is None else seed) for seed in seeds]
        return np.concatenate(list(map(Episodes.begin, self._under_way, drawn))), self._info({})

    def _info(self, scores: dict[str, np.ndarray]) -> dict[str, Any]:
        """With the time, and the masks by which Gymnasium says which environments have an entry."""
        info = scores | {"time_ms": np.full(self.num_envs, self._under_way[0].time_ms)}
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}


class StudyEnv(gymnasium.Env):
    """One trial of a study at a time. It takes the arguments of `StudyVectorEnv` but `num_envs`."""

    metadata = dict(_RENDERING)  # noqa: RUF012

    def __init__(self, study: File, experiment: str | None = None, **options: Any) -> None:
        vector = StudyVectorEnv(study, experiment, num_envs=1, **options)
        self._episodes, self.render_mode = vector._together, vector.render_mode
        self.action_space, self.observation_space = (
            vector.single_action_space,
            vector.single_observation_space,
        )
        vector.close()

    @one_thread_at_a_time
    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        observations = self._episodes.begin(int(self.np_random.integers(2**62)) if seed is None else seed)
        return observations[0], {"time_ms": self._episodes.time_ms}

    @one_thread_at_a_time
    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        observations, rewards, scores = self._episodes.step([action])
        info = {name: float(values[0]) for name, values in scores.items()} | {
            "time_ms": self._episodes.time_ms
        }
        return observations[0], float(rewards[0]), False, self._episodes.is_over, info

    def render(self) -> Any:
        """With the `render_mode` "rgb_array", the spikes of the last window as an image."""
        return None if self.render_mode is None else self._episodes.rasters()[0]

    @one_thread_at_a_time
    def close(self) -> None:
        self._episodes.close()


def _require_whole(name: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")


gymnasium.register(
    "bgbrian/Study-v0", f"{__name__}:StudyEnv", vector_entry_point=f"{__name__}:StudyVectorEnv"
)

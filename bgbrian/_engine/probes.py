"""The statements that gather a recorded line between its samples."""

from collections.abc import Sequence

from bgbrian._engine.plan import GroupPlan


def gather(group: GroupPlan, values: Sequence[str]) -> list[str]:
    """`values` name what `GroupPlan.recorded` lists."""
    probed, sensed = values[: len(group.probes)], values[len(group.probes) :]
    statements = [_record(index, group.probes[index].mode, value) for index, value in enumerate(probed)]
    return statements + [
        f"{total} += {value}" for (total, _), value in zip(group.sensed, sensed, strict=True)
    ]


def _record(index: int, mode: str, value: str) -> str:
    probe = f"bg_probe{index}"
    return {
        "sample": f"{probe} = {value}",
        "mean": f"{probe} += {value}",
        "max": f"{probe} = clip({value}, {probe}, inf)",
        # The rising side of the next sample's triangle is gathered along with this one's falling side.
        "smooth": (
            f"_rise{index} = ((t_in_timesteps - 1) % bg_sample_every + 1)/bg_sample_every\n"
            f"{probe} += (1.0 - _rise{index})*{value}\n{probe}_next += _rise{index}*{value}"
        ),
    }[mode]


def restart(index: int, mode: str) -> str:
    """What follows a sample."""
    probe = f"bg_probe{index}"
    special = {"max": f"{probe} = -inf", "smooth": f"{probe} = 1.0*{probe}_next\n{probe}_next = 0"}
    return special.get(mode, f"{probe} = 0")

"""What the name of a column or variable says about its values."""

import re

import numpy as np

from bgbrian._spikes.train import Train

TICK_MS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1e3),
    **dict.fromkeys(["ms", "msec", "msecs", "millisecond", "milliseconds"], 1.0),
    **dict.fromkeys(["us", "usec", "usecs", "microsecond", "microseconds"], 1e-3),
    **dict.fromkeys(["ns", "nsec", "nanosecond", "nanoseconds"], 1e-6),
    **dict.fromkeys(["min", "minute", "minutes"], 6e4),
}
_SAMPLES = {"sample", "samples", "tick", "ticks", "frame", "frames"}
_TIME = re.compile(r"(spikes?|spk)?(t|ts|times?|timestamps?|stamps?)|spikes?|spks?|spiketrains?|st")
_LABEL = re.compile(
    r"(spike|sorted)?(unit|cluster|clu|channel|chan|ch|electrode|tetrode|neuron|cell|population|sender)s?"
    r"(id|ids|name|names|number|num|no|nr|index|idx|label|code)?|u?names?|[gu]?ids?|i|index|indices|labels?"
)
_INTERVALS = {"isi", "isis", "interval", "intervals", "interspike"}
_VOLTAGES = {"v", "vm", "mv", "uv", "volt", "volts", "voltage", "voltages", "lfp", "potential"}


def words(name: str) -> list[str]:
    """`spikeTimes (µs)` gives spike, times and us."""
    name = re.sub("[\u00b5\u03bc\u039c]", "u", name.replace("\u039cS", "us"))
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", name.lower())


def tick_ms(name: str) -> float | None:
    return TICK_MS.get(next(reversed(words(name)), ""))


def is_time(name: str) -> bool:
    found = words(name)
    if is_intervals(name) or is_label(name) or "rate" in found:
        return False
    only_a_unit = len(found) == 1 and found[0] in TICK_MS
    if found[:1] in (["spike"], ["spikes"]) and len(found) > 1 and found[1] not in TICK_MS:
        found = found[1:]  # spike_amplitude is no time
    return only_a_unit or any(_TIME.fullmatch(word) or word in _SAMPLES for word in found)


def is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch("".join(words(name))))


def is_trial(name: str) -> bool:
    return any(word in ("trial", "sweep") for word in words(name)[:1]) and not is_time(name)


def is_intervals(name: str) -> bool:
    return not _INTERVALS.isdisjoint(words(name))


def is_voltage(name: str) -> bool:
    return next(reversed(words(name)), "") in _VOLTAGES


def stated_tick_ms(remark: str) -> float | None:
    """The unit in a comment that is about the times themselves: `time unit: ms`, `spike times in ms`."""
    about_times = r"(all |the )?(spike ?)?(times?|time ?stamps?|(time ?)?units?)( are| is)?( in)? (\w+)"
    match = re.fullmatch(about_times, " ".join(words(remark)))
    return TICK_MS.get(match[7]) if match else None


def labelled_train(values: np.ndarray, name: str, heading: str) -> Train:
    """A train in the time unit that `heading` gives, if it gives one."""
    tick = tick_ms(heading)
    in_samples = tick is None and not _SAMPLES.isdisjoint(words(heading))
    return Train(values, name, tick, in_samples)

"""What the name of a column or variable says about its values."""

import functools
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
    r"(spike|sorted)?(unit|cluster|clu|channel|chan|ch|electrode|tetrode|neuron|cell|population|sender|node)s?"
    r"(id|ids|name|names|number|num|no|nr|index|idx|label|code)?|u?names?|[gu]?ids?|i|index|indices|labels?"
)
_UNIT = re.compile(r"(spikes?|sorted)?(unit|cluster|clu|neuron|cell|sender|node).*|[gu]ids?|i")
_SITE = re.compile(r"(shank|probe|array|well|site|track|session|animal|subject|file)s?(id|no|number)?")
_TRIAL = re.compile(r"(spike)?(trial|sweep|repetition|repeat|rep)s?(id|ids|number|num|no|nr|index|idx)?")
_ABOUT_SPIKES = re.compile("spike(?!2)|spk|unit|neuron|cluster", re.IGNORECASE)
_RATE = re.compile(r"(spike|timestamps?|clock)?(fs|sr|sf|srate|sfreq|sampl(e|ing)(rate|freq(uency)?))(hz)?")
_DURATIONS = {"rise", "decay", "fall", "width", "widths", "halfwidth", "duration", "durations", "refractory"}
_MEASUREMENT = re.compile(
    r"amp(litude)?s?|heights?|energy|peak|valley|trough|rates?|counts?|pca?\d*|wave(form)?s?\d*|wf\d*"
)
_STIMULUS = re.compile(
    r"(stim|trig|reward|laser|opto|puls|keyboard|digmark|lick|shock)\w*|(ttl|cue|dbs|sync|light|tone)s?\d*"
)
_EVENT = re.compile(r"(event|evt|marker|onset|offset)s?\d*")
_CELL = re.compile(r"(cell|sig|nw|su|mu|sua|mua|gpi|gpe|stn|snr)s?(\d.*)?")
_INTERVALS = {"isi", "isis", "interval", "intervals", "interspike"}
_VOLTAGES = {"v", "vm", "mv", "uv", "volt", "volts", "voltage", "voltages", "lfp", "potential"}


@functools.lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """`spikeTimes (µs)` gives spike, times and us."""
    name = re.sub("[\u00b5\u03bc\u039c]", "u", name.replace("\u039cS", "us"))
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name)
    return tuple(re.findall(r"[^\W_]+", name.lower()))


def unnumbered(name: str) -> str:
    return re.sub(r"\d+", "", name)


def tick_ms(name: str) -> float | None:
    """`time_ms` gives 1, and `time (0.1 ms)` gives 0.1."""
    tick = TICK_MS.get(next(reversed(words(name)), ""))
    multiple = re.search(r"(?:^|[(\[])\s*[x*]?\s*(\d*\.?\d+(?:e-?\d+)?)\s*([^\W\d]+)[)\]]?$", name.strip())
    if multiple and (tick := TICK_MS.get("".join(words(multiple[2])))):
        return tick * float(multiple[1]) or None
    return tick


def is_time_unit(text: str) -> bool:
    """`ms`, `0.1 ms` or `samples`."""
    return len(words(text)) <= 3 and (tick_ms(text) is not None or not _SAMPLES.isdisjoint(words(text)))


def is_time_unit_field(name: str) -> bool:
    return bool(re.fullmatch(r"(spike)?(t|times?|timestamps?)?units?", "".join(words(name))))


def is_rate_field(name: str, *, of_variable: bool = False) -> bool:
    """A bare `rate` could be that of firing, unless it is an attribute of the times."""
    joined = "".join(words(name))
    return bool(_RATE.fullmatch(joined)) or (of_variable and name == "_rate")


def is_time(name: str) -> bool:
    found = words(name)
    if is_intervals(name) or is_label(name) or "rate" in found or not _DURATIONS.isdisjoint(found):
        return False
    only_a_unit = len(found) == 1 and found[0] in TICK_MS
    if found[:1] in (("spike",), ("spikes",)) and len(found) > 1 and found[1] not in TICK_MS:
        found = found[1:]  # spike_amplitude is no time
    return only_a_unit or any(_TIME.fullmatch(word) or word in _SAMPLES for word in found)


def is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch("".join(words(name))))


def is_trial(name: str) -> bool:
    return bool(_TRIAL.fullmatch("".join(words(name))))


def is_unit(name: str) -> bool:
    """A label of single cells, unlike a channel, which may hold several."""
    return is_label(name) and bool(_UNIT.fullmatch("".join(words(name))))


def may_number_spikes(name: str) -> bool:
    """A label that may count the spikes themselves, and not their units."""
    return "".join(words(name)) in ("id", "ids", "index", "indices")


def is_site(name: str) -> bool:
    """A label under which the numbers of units may start again."""
    return bool(_SITE.fullmatch("".join(words(name))))


def is_about_spikes(name: str) -> bool:
    return bool(_ABOUT_SPIKES.search(name))


def is_measurement(name: str) -> bool:
    """Something measured on each spike or unit, which is no label however few values it takes."""
    if is_time(name):
        return False
    parts = words(name)
    is_size = any(_MEASUREMENT.fullmatch(word) or word in _DURATIONS for word in parts)
    is_label_of_size = not {"id", "class", "code", "channel", "ch", "cluster"}.isdisjoint(parts)
    return (is_size and not is_label_of_size) or is_voltage(name) or is_intervals(name) or is_rate_field(name)


def _names_a_cell(name: str) -> bool:
    return is_about_spikes(name) or any(map(_CELL.fullmatch, words(name)))


def is_stimulus(name: str) -> bool:
    return any(map(_STIMULUS.fullmatch, words(name))) and not _names_a_cell(name)


def is_event(name: str) -> bool:
    """Unlike a stimulus, an event may also be what a program calls a spike."""
    return is_stimulus(name) or (any(map(_EVENT.fullmatch, words(name))) and not _names_a_cell(name))


def other_words(name: str) -> int:
    """How much a name says beyond `spike time in ms`. The plainest of several is that of the spikes."""
    plain = {"in", *TICK_MS}
    return sum(not (_TIME.fullmatch(word) or word in plain) for word in words(name))


def is_intervals(name: str) -> bool:
    return not _INTERVALS.isdisjoint(words(name))


def is_voltage(name: str) -> bool:
    return next(reversed(words(name)), "") in _VOLTAGES


def stated_tick_ms(remark: str) -> float | None:
    """The unit in a comment that is about the times themselves: `time unit: ms`, `spike times in ms`."""
    about_times = r"(all |the )?(spike ?)?(times?|time ?stamps?|(time ?)?units?)( are| is)?( in)? (\w+)"
    match = re.fullmatch(about_times, " ".join(words(remark)))
    return TICK_MS.get(match[7]) if match else None


def stated_sample_rate(remark: str) -> float | None:
    """The rate in a comment such as `sampling rate: 30000` or `fs = 20 kHz`."""
    match = re.fullmatch(r"\W*(\D+?)\W*(\d+\.?\d*(?:e\+?\d+)?)\s*(k?)(?:hz)?\W*", remark, re.IGNORECASE)
    if not match or not is_rate_field(match[1]):
        return None
    return float(match[2]) * (1e3 if match[3] else 1) or None


def labelled_train(values: np.ndarray, name: str, heading: str) -> Train:
    """A train in the time unit that `heading` gives, if it gives one."""
    tick = tick_ms(heading)
    in_samples = tick is None and not _SAMPLES.isdisjoint(words(heading))
    return Train(values, name, tick, in_samples)

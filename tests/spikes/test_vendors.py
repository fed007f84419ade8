"""Small synthetic files in each vendor's layout, read through Neo."""

import numpy as np
import pytest

from bgbrian._spikes import read_spikes

rawio = pytest.importorskip("neo.rawio")


def record(layout, size=0, **fields):
    values = np.zeros(1, layout)
    for name, value in fields.items():
        values[name] = value
    return values.tobytes().ljust(size, b"\0")


def ticks(seconds):
    return np.rint(seconds * 1e6).astype("<i4")


def test_spike2_keeps_spikes_in_event_channels(saved, reads_as, refusal, units):
    spike2 = rawio.spike2rawio
    head = record(spike2.headerDescription, 512, system_id=6, us_per_time=1, dtime_base=1e-6, channels=3)
    blocks = b""
    for name, times in units.items():
        head += record(
            spike2.channelHeaderDesciption1,
            140,
            kind=3,
            blocks=1,
            firstblock=1024 + len(blocks),
            title=bytes([len(name)]) + name.encode(),
        )
        blocks += record(spike2.blockHeaderDesciption, items=len(times), end_time=ticks(times)[-1])
        blocks += ticks(times).tobytes()
    path = saved(head.ljust(1024, b"\0") + blocks, "cell.smr")
    assert "3 units" in refusal(path)
    reads_as(path, units["sig001b"], unit="sig001b")


def test_neuroexplorer_events_are_not_taken_for_units(saved, reads_as, units):
    nex = rawio.neuroexplorerrawio
    head, data = record(nex.GlobalHeader, 544, signature=b"NEX1", version=104, freq=1e6, nvar=2), b""
    for kind, name, times in ((1, "reward", units["sig002a"]), (0, "sig001a", units["sig001a"])):
        head += record(nex.EntityHeader, type=kind, name=name, n=len(times), offset=960 + len(data))
        data += ticks(times).tobytes()
    path = saved(head + data, "cell.nex")
    reads_as(path, units["sig001a"])
    reads_as(path, units["sig002a"], unit="reward")


def test_plexon(saved, reads_as, units):
    plx = rawio.plexonrawio
    content = record(
        plx.GlobalHeader, Version=100, ADFrequency=10**6, NumDSPChannels=1, Year=2020, Month=1, Day=1
    )
    content += record(plx.DspChannelHeader, Name="sig001", Channel=1, Gain=1)
    spikes = [(tick, unit) for unit, times in enumerate(units.values(), 1) for tick in ticks(times)]
    for tick, unit in sorted(spikes):
        content += record(plx.DataBlockHeader, Type=1, TimeStamp=tick, Channel=1, Unit=unit)
    reads_as(saved(content, "cell.plx"), units["sig001b"], unit="sig001:2")


@pytest.mark.parametrize("suffix", [".smr", ".nex", ".plx", ".nev", ".nse", ".tsq"])
def test_a_damaged_vendor_file_is_refused(saved, refusal, suffix):
    assert "damaged" in refusal(saved(b"\xff" * 100, f"broken{suffix}"))


@pytest.mark.parametrize("seed", [0, 7, 180, 291])  # the last two end where Neo rounds a spike away
def test_a_tetrode_gives_each_unit_once_with_all_its_spikes(saved, refusal, seed):
    rng = np.random.default_rng(seed)
    header = """######## Neuralynx Data File Header
## Time Opened (m/d/y): 1/2/2015  (h:m:s.ms) 10:0:0.0
## Time Closed (m/d/y): 1/2/2015  (h:m:s.ms) 10:1:0.0
-CheetahRev 5.6.3\n-AcqEntName TT1\n-FileType Spike\n-SamplingFrequency 32000\n-ADChannel 0 1 2 3
-ADBitVolts 1e-8 1e-8 1e-8 1e-8\n-NumADChannels 4\n-InputRange 5 5 5 5\n-WaveformLength 32\n"""
    spikes = np.zeros(40, [("time", "<u8"), ("wire", "<u4"), ("unit", "<u4"), ("rest", "V288")])
    spikes["time"] = rng.integers(10 ** (6 + seed % 10)) + np.cumsum(rng.integers(1000, 30_000, 40))
    spikes["unit"] = np.arange(40) % 2
    path = saved(header.replace("\n", "\r\n").encode().ljust(2**14, b"\0") + spikes.tobytes(), "TT1.ntt")
    assert "It holds 2 units" in refusal(path)
    for unit, step in (("all", 1), ("0", 2), ("chTT1#3#0", 2)):
        intervals_us = np.diff(read_spikes(path, unit=unit).times_ms) * 1e3
        assert intervals_us == pytest.approx(np.diff(spikes["time"][::step]), abs=0.5)

"""Small synthetic files in each vendor's layout, read through Neo."""

import numpy as np
import pytest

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

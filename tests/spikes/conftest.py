import numpy as np
import pytest

from bgbrian._messages import InputError
from bgbrian._spikes import read_spikes


@pytest.fixture(scope="session")
def units():
    """Three synthetic pallidal units of different lengths, in seconds to the microsecond."""
    rng = np.random.default_rng(1)
    counts = {"sig001a": 60, "sig001b": 90, "sig002a": 40}
    return {name: np.cumsum(1000 + rng.integers(0, 30_000, count)) / 1e6 for name, count in counts.items()}


@pytest.fixture(scope="session")
def seconds(units):
    return units["sig001a"]


@pytest.fixture(scope="session")
def reads_as():
    def check(source, expected_s, **options):
        recording = read_spikes(source, **options)
        np.testing.assert_allclose(recording.times_ms, np.asarray(expected_s) * 1e3, rtol=0, atol=1e-6)
        return recording

    return check


@pytest.fixture(scope="session")
def refusal():
    def message(source, **options):
        with pytest.raises(InputError) as caught:
            read_spikes(source, **options)
        return str(caught.value)

    return message


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spikes")

    def save(content, name="cell.txt"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save

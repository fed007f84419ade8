from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference spike times, which the project may not hold."""
    if not SHARED.is_dir():
        pytest.skip("../shared, with the real recordings and reference spike times, is absent")
    return SHARED

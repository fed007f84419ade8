"""Finding the reader for a file."""

from pathlib import Path

import numpy as np

from bgbrian._messages import InputError
from bgbrian._spikes.train import Train


def read_file(path: Path) -> list[Train]:
    try:
        return [Train(np.loadtxt(path).ravel())]
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None

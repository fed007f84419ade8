"""A checksum of nested data that is the same in every process."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np


def digest(value: Any) -> str:
    if dataclasses.is_dataclass(value):
        own = [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
        data = digest([type(value).__name__, *own]).encode()
    elif isinstance(value, np.ndarray):
        data = f"{value.dtype}{value.shape}".encode() + np.ascontiguousarray(value).tobytes()
    elif isinstance(value, Mapping):
        data = digest(sorted(value.items())).encode()
    elif isinstance(value, frozenset | set):
        data = digest(sorted(value)).encode()
    elif isinstance(value, list | tuple):
        data = " ".join(map(digest, value)).encode()
    else:
        data = repr(value).encode()
    return hashlib.sha256(data).hexdigest()

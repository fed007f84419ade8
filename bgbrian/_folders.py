"""Finding out whether a folder will take our files, before work is done for it."""

import os
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path


def spare_folder() -> Path:
    """A temporary folder that lasts as long as this process, in place of a cache that cannot be used."""
    return Path(_temporary_directory().name)


@cache
def _temporary_directory() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="bgbrian-")


def unused_path(folder: Path) -> Path:
    """For a scratch file. On Windows, `tempfile` all but hangs in a folder that it may not write."""
    return folder / f"{uuid.uuid4().hex}.tmp"


def why_unusable(folder: Path, *, room_bytes: int = 0, runs_programs: bool = False) -> str:
    """Empty if the folder, which is made if need be, has that much room and lets programs run if it must."""
    probe = unused_path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.write_bytes(os.urandom(room_bytes))  # zeros would fit on a full disk that compresses
        if runs_programs:
            with suppress(OSError):  # some file systems have no modes to change
                probe.chmod(0o700)
            if not os.access(probe, os.X_OK):
                return "programs may not run there, as on a disk mounted noexec"
    except OSError as error:
        return error.strerror or str(error)
    finally:
        with suppress(OSError):
            probe.unlink()
    return ""

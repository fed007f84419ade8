"""The memory and cores that this process may use. A container or a batch job has less than its machine."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
_RESERVED_BY_A_THREAD_BYTES = 72 * 2**20  # its stack, and its heap under glibc


@cache
def available_bytes() -> float:
    limits = [_physical_bytes(), *_left_under_ulimits()]
    for folder in _cgroups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):  # of v2 and v1
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def core_count() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                limits += [math.ceil(quota / period)] if quota > 0 else []
    return min(limits)


def _physical_bytes() -> float:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        is_known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024 * kilobytes.value if is_known else math.inf
    with suppress(ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return math.inf


def _left_under_ulimits() -> Iterator[int]:
    """`ulimit -v` and `-d` count what is merely reserved, of which the libraries have already taken much."""
    if sys.platform != "win32":
        import resource

        status = dict(line.split(":", 1) for line in _lines("proc/self/status"))
        for kind, taken in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = max(0, limit - 1024 * int(status.get(taken, "0").split()[0]))
                yield left - min(left // 2, _RESERVED_BY_A_THREAD_BYTES * core_count())


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, and of all above them, whose limits hold too."""
    memberships = [line.split(":", 2) for line in _lines("proc/self/cgroup")]
    for mount in map(str.split, _lines("proc/self/mountinfo")):
        mounted, mount_point, kind, options = mount[3], mount[4], mount[-3], mount[-1].split(",")
        for _, controllers, path in memberships:
            is_v1 = kind == "cgroup" and controller in options and controller in controllers.split(",")
            if is_v1 or (kind == "cgroup2" and not controllers):
                group = PurePosixPath(path)
                # A container may have only its own part of the tree mounted.
                within = group.relative_to(mounted) if group.is_relative_to(mounted) else PurePosixPath()
                yield from (_ROOT / mount_point.lstrip("/") / part for part in [within, *within.parents])


def _lines(path: str) -> list[str]:
    try:
        return (_ROOT / path).read_text(errors="replace").splitlines()
    except OSError:
        return []

"""How much memory is free, so that a job can be refused before the system ends it unannounced."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CONTROL_GROUPS = Path("/sys/fs/cgroup")  # Linux's limits for a container or a cluster's job
_OWN_GROUPS = Path("/proc/self/cgroup")
_ALWAYS_FITS = 2**26  # bytes; asking the system takes longer than a small job does


def check_memory(needed: float, job: str, remedy: str) -> None:
    """`needed` is in bytes, and should err on the low side."""
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise ValueError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are "
            f"free. {remedy}"
        )


def free_bytes() -> int:
    """What this process can still take, with the swap space."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available + psutil.swap_memory().free]
    limits += [most - used.rss + getattr(used, "shared", 0) for most in _group_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        most, _ = process.rlimit(psutil.RLIMIT_AS)
        limits += [most - used.vms] * (most != psutil.RLIM_INFINITY)
    return max(int(min(limits)), 0)


def give_back_memory() -> None:
    """glibc keeps freed arrays of under 32 MB for each thread, which can add up to gigabytes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _group_limits() -> Iterator[int]:
    """Those of this process's group, and of each that holds it."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.is_file() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers in ("", "memory"):
            own = Path(group.lstrip("/"))
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # it has none, or says "max"
                    yield int((_CONTROL_GROUPS / controllers / folder / name).read_text())

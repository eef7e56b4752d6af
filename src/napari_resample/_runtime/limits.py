"""What a container, a batch job or the shell allows this process."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The limit, the use, and the prefix of the statistics, in cgroup 2 and in cgroup 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "NSLOTS")


def memory() -> Iterator[tuple[int, int]]:
    """Yield each limit on memory, and how much of it is used, in bytes."""
    import psutil

    own = psutil.Process().memory_info()
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            if limit := _count(*_words(group / limit_file)):
                words = _words(group / "memory.stat")
                stated = dict(zip(words[::2], words[1::2], strict=False))
                # The system gives up cached files before it refuses anything.
                kinds = (f"{prefix}active_file", f"{prefix}inactive_file")
                cached = sum(_count(stated.get(kind, "")) for kind in kinds)
                yield limit, max(_count(*_words(group / usage_file)) - cached, 0)
    for_each_core = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    if megabytes := _variable("SLURM_MEM_PER_NODE") or for_each_core:
        yield megabytes << 20, own.rss
    if sys.platform == "linux":
        import resource

        for kind, used in (
            (resource.RLIMIT_AS, own.vms),
            (resource.RLIMIT_DATA, own.data),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit, used


def threads() -> Iterator[int]:
    """Yield each limit on the number of threads that should be busy."""
    yield from filter(None, map(_variable, _THREAD_VARIABLES))
    for group in _groups("cpu"):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        numbers = [_count(word) for name in files for word in _words(group / name)]
        if len(numbers) == 2 and all(numbers):
            yield math.ceil(numbers[0] / numbers[1])


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those around it."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = PurePosixPath(place.lstrip("/"))
            yield from (
                _GROUPS / controllers / each for each in (inner, *inner.parents)
            )


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _variable(name: str) -> int:
    # OpenMP takes a number for each level of nesting.
    return _count(*os.environ.get(name, "").split(","))


def _count(word: str = "", *_: str) -> int:
    """Read a whole number, or 0 from the likes of "max" and "-1"."""
    return int(word) if word.strip().isdecimal() else 0

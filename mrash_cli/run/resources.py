"""How many processors and how much memory this job may use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

PROGRAM_BYTES = 330 << 20  # Python and its libraries, with room to compile the kernels.
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups and their parents, any of which may set a limit."""
    for line in _words(_MEMBERSHIP):
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            folder = Path(group.lstrip("/"))
            yield from (_CGROUPS / controllers / part for part in (folder, *folder.parents))


def _variable(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def allotted_threads(sharing: int = 1) -> int:
    """``sharing`` processes of this job run on this machine."""
    machine = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else machine
    # A launcher that binds ranks has already divided the processors between them.
    limits = [allowed // sharing if allowed == machine else allowed]
    limits += [count for name in ("SLURM_CPUS_PER_TASK", "NSLOTS") if (count := _variable(name))]
    for folder in _cgroup_folders("cpu"):
        quota = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdecimal():
            limits.append(math.ceil(int(quota[0]) / int(quota[1])) // sharing)
    return max(1, min(limits))


def allotted_memory() -> int:
    """In bytes."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    per_job = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    if megabytes := _variable("SLURM_MEM_PER_NODE") or per_job:
        limits.append(megabytes << 20)
    for folder in _cgroup_folders("memory"):
        words = _words(folder / "memory.max") or _words(folder / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdecimal()]
    return min(limits)


def shown_size(count: float) -> str:
    """A size as --memory takes it, rounded up."""
    if count < 10 << 30:
        return f"{math.ceil(count / 2**20)}M"
    return f"{math.ceil(count / 2**30)}G"

"""How many processors and how much memory this job may use."""

import math
import os
import platform
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mrash_cli.errors import InputError, ResourceError

PROGRAM_BYTES = 330 << 20  # Python and its libraries, with room to compile the kernels.
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The variables in which SLURM, PBS, Torque, Grid Engine and LSF give the processors allotted.
_PER_TASK = ("SLURM_CPUS_PER_TASK",)
_PER_MACHINE = ("SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN")
_PER_JOB = ("NSLOTS", "LSB_DJOB_NUMPROC")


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


def count_in(name: str) -> int:
    """The whole number in an environment variable, or 0."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def allowed_processors() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return set(os.sched_getaffinity(0))
    return set(range(os.cpu_count() or 1))


def _lsf_slots_here() -> int:
    words = os.environ.get("LSB_MCPU_HOSTS", "").split()  # Host, slots, host, slots, ...
    here = platform.node().split(".")[0]
    pairs = zip(words[::2], words[1::2], strict=False)
    return sum(int(n) for host, n in pairs if host.split(".")[0] == here and n.isdecimal())


def allotted_threads(sharing: int = 1, ranks: int = 1, masks: Sequence[set[int]] = ()) -> int:
    """The most threads that the processor mask, the scheduler and the control groups allow.

    This process is one of ``ranks``, of which ``sharing`` run on this machine. ``masks`` are the
    processors that each of those may use. By default all may use the same.
    """
    own = allowed_processors()
    masks = masks or [own] * sharing
    # Each processor is divided among the ranks that may run on it.
    users = [max(1, sum(cpu in mask for mask in masks)) for cpu in own]
    limits = [int(sum(1 / count for count in users) + 1e-9)]
    # Pairs of a number of processors, and the number of processes that share them.
    allocations = [(count_in(name), 1) for name in _PER_TASK]
    allocations.append((_lsf_slots_here(), sharing))
    allocations += [(count_in(name), sharing) for name in _PER_MACHINE]
    allocations += [(count_in(name), max(ranks, sharing)) for name in _PER_JOB]
    limits += [count // among for count, among in allocations if count]
    for folder in _cgroup_folders("cpu"):
        quota = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdecimal():
            limits.append(math.ceil(int(quota[0]) / int(quota[1])) // sharing)
    return max(1, min(limits))


def allotted_memory() -> int:
    """The bytes that the machine, the scheduler and the control groups allow."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    per_job = count_in("SLURM_MEM_PER_CPU") * count_in("SLURM_CPUS_ON_NODE")
    if megabytes := count_in("SLURM_MEM_PER_NODE") or per_job:
        limits.append(megabytes << 20)
    for folder in _cgroup_folders("memory"):
        words = _words(folder / "memory.max") or _words(folder / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdecimal()]
    return min(limits)


class MemoryLimit(NamedTuple):
    size: int  # In bytes.
    is_given: bool  # By --memory, and not by the machine or its scheduler.

    @classmethod
    def of(cls, given: int | None, sharing: int = 1) -> "MemoryLimit":
        """That of --memory, or else this process's share among ``sharing`` on one machine."""
        return cls(given or allotted_memory() // sharing, bool(given))

    def require(self, needed: float, described: str, other_fix: str) -> None:
        """Refuse a job that needs more. The message says that it needs what is ``described``."""
        if needed <= self.size:
            return
        kind = InputError if self.is_given else ResourceError
        source = "--memory is" if self.is_given else "it may use only"
        raise kind(
            f"This job needs {described}, but {source} {shown_size(self.size)}.\n"
            f"Give it --memory {shown_size(needed)} or more, or {other_fix}."
        )


def shown_size(count: float) -> str:
    """A size as --memory takes it, rounded up."""
    if count < 10 << 30:
        return f"{math.ceil(count / 2**20)}M"
    return f"{math.ceil(count / 2**30)}G"

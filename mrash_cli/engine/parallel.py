"""The threads, and the MPI ranks, that work on one fit."""

import ctypes
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from mrash_cli.engine.kernels.jit import helper
from mrash_cli.engine.kernels.simd import atomic_add, atomic_read, yield_processor
from mrash_cli.engine.slices import split

Item = TypeVar("Item")
Result = TypeVar("Result")

_ARRIVALS, _ABORTED = 0, 16  # Places in the barrier, a cache line apart.
_SPINS_BEFORE_YIELDING = 2000  # Then a waiting thread lets others have its processor.


@helper
def meet(barrier: np.ndarray, size: int) -> bool:
    """Wait until ``size`` threads are here. False means that another one has failed."""
    goal = (atomic_add(barrier, _ARRIVALS, 1) // size + 1) * size
    spins = 0
    while atomic_read(barrier, _ARRIVALS) < goal:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            if atomic_read(barrier, _ABORTED):
                return False
            yield_processor()
    return True


class Team:
    """This process's threads, and its place among the MPI ranks, if there are any.

    ``communicator`` is mpi4py's. Each of its ranks holds a share of the samples, and all must call
    ``sum`` and ``gather`` in the same order.
    """

    def __init__(self, threads: int = 1, communicator: Any = None) -> None:
        self.threads = threads
        self.communicator = communicator
        self.rank: int = communicator.rank if communicator else 0
        self.ranks: int = communicator.size if communicator else 1
        self.bytes_summed = 0
        self._pool = ThreadPoolExecutor(max(1, threads - 1), "mrash")

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def together(self, size: int, work: Callable[[int, np.ndarray], None]) -> None:
        """Run work(member, barrier) on ``size`` threads at once; member 0 is the caller."""
        barrier = np.zeros(2 * _ABORTED, np.int64)

        def member(number: int) -> None:
            try:
                work(number, barrier)
            except BaseException:
                barrier[_ABORTED] = 1
                raise

        others = []
        try:
            others = [self._pool.submit(member, number) for number in range(1, size)]
            member(0)
        except BaseException:
            barrier[_ABORTED] = 1
            wait(others)
            raise
        for other in others:
            other.result()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply a function to each item, sharing the items between the threads."""
        queue = list(items)
        results: list[Any] = [None] * len(queue)
        tickets = itertools.count()

        def work(_: int, barrier: np.ndarray) -> None:
            while (ticket := next(tickets)) < len(queue) and not barrier[_ABORTED]:
                results[ticket] = function(queue[ticket])

        self.together(min(self.threads, len(queue)), work)
        return results

    def place_of(self, count: int) -> slice:
        """Where this rank's ``count`` samples stand among those of all ranks."""
        start = sum(self.gather(count)[: self.rank])
        return slice(start, start + count)

    def sum(self, array: np.ndarray) -> np.ndarray:
        """Sum a contiguous array over the ranks, in place."""
        if self.communicator:
            from mpi4py import MPI

            flat = array.reshape(-1)
            for part in split(flat.size, 1 + (flat.size >> 24)):  # MPI counts in 32 bits.
                self.communicator.Allreduce(MPI.IN_PLACE, flat[part])
            self.bytes_summed += array.nbytes
        return array

    def gather(self, value: Item) -> list[Item]:
        """Every rank's value, on every rank."""
        return self.communicator.allgather(value) if self.communicator else [value]

    @contextmanager
    def summing_callback(self, array: np.ndarray, calls: int) -> Iterator[int]:
        """The address of a C function that sums ``array`` over the ranks, or 0 without MPI.

        It must be called ``calls`` times. ctypes drops its errors, so they are raised here.
        """
        if not self.communicator:
            yield 0
            return
        failures: list[BaseException] = []
        done = 0

        def call() -> None:
            nonlocal done
            try:
                if not failures:
                    self.sum(array)
                    done += 1
            except BaseException as error:
                failures.append(error)

        callback = ctypes.CFUNCTYPE(None)(call)
        yield ctypes.cast(callback, ctypes.c_void_p).value or 0
        if done < calls:  # An interrupt can strike before the callback's first line.
            raise failures[0] if failures else KeyboardInterrupt

"""mrash with a slow network, or a disk that is never cached, and a count of its meetings.

python -m benchmarks.instrumented MICROSECONDS|cold fit ...
"""

import atexit
import os
import sys
import time

from threadpoolctl import threadpool_limits

from mrash_cli.cli.main import main
from mrash_cli.engine.design import store
from mrash_cli.engine.parallel import Team

COUNTS = {"messages": 0, "barriers": 0}


def delay_exchanges(seconds):
    def delayed(exchange):
        def call(team, value):
            COUNTS["messages"] += team.ranks > 1
            end = time.perf_counter() + seconds * (team.ranks > 1)
            while time.perf_counter() < end:  # Sleeping is far too coarse.
                pass
            return exchange(team, value)

        return call

    Team.sum, Team.gather = delayed(Team.sum), delayed(Team.gather)


def count_barriers():
    together = Team.together

    def counted(team, size, work):
        def member(number, barrier):
            work(number, barrier)
            if number == 0:  # The end of the work is one more meeting.
                COUNTS["barriers"] += 1 + int(barrier[0]) // size

        together(team, size, member)

    Team.together = counted


def forget_what_is_read():
    """As if the scratch file were far larger than the memory."""
    fetch, read = store.Store.fetch, store.Store._read

    def flushed(self, *arguments):
        if self.scratch:
            os.fdatasync(self._file.fileno())
            os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return fetch(self, *arguments)

    def counted(self, rows, out):
        COUNTS["megabytes read"] = COUNTS.get("megabytes read", 0) + out.nbytes // 2**20
        read(self, rows, out)

    store.Store.fetch, store.Store._read = flushed, counted


if __name__ == "__main__":
    if (mode := sys.argv.pop(1)) == "cold":
        forget_what_is_read()
    else:
        delay_exchanges(1e-6 * float(mode))
    threadpool_limits(1)  # NumPy was loaded before mrash could ask for that.
    count_barriers()
    atexit.register(lambda: print(*(f"{count} {name}" for name, count in COUNTS.items()), sep=", "))
    main()

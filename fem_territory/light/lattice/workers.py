"""Share runs among threads. The kernel releases the GIL, so they use all the cores."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor

from tqdm import tqdm

from fem_territory.light import _checks as check
from fem_territory.light.lattice.game import stride
from fem_territory.light.lattice.lattice import Extinction, Lattice

type Advance = Callable[[Lattice, int, Extinction | None], None]


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if workers is not None:
        return check.integer("workers", workers, at_least=1)
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def share[Job, Result](
    play: Callable[[Job, Advance], Result],
    jobs: Sequence[Job],
    *,
    steps: int,
    workers: int | None,
    progress: bool,
) -> list[Result]:
    """Call ``play(job, advance)`` for each job of ``steps`` steps, and keep their order.

    ``advance(lattice, steps, until)`` moves the progress bar, and gives up as soon as another
    job fails or the user interrupts.
    """
    workers = worker_count(workers)
    stop, lock = threading.Event(), threading.Lock()

    def advance(lattice: Lattice, count: int, until: Extinction | None) -> None:
        while count and not (until and lattice.extinction_times[until] is not None):
            if stop.is_set():
                raise CancelledError
            part = min(count, 8 * stride(lattice.game))
            lattice.advance(part, until=until)
            count -= part
            with lock:
                bar.update(part)
        with lock:
            bar.update(count)

    failures: list[Exception] = []

    def guarded(job: Job) -> Result:
        try:
            return play(job, advance)
        except Exception as error:
            failures.append(error)
            stop.set()
            raise

    total = steps * len(jobs)
    with tqdm(total=total, unit="step", unit_scale=True, leave=False, disable=not progress) as bar:
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(guarded, jobs))
        except CancelledError:
            raise failures[0] from None
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

"""Using the cores: our own threads, with BLAS kept to one in each."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (so that SciPy's own BLAS is there to be found)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def usable_cores() -> int:
    """Those that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_order(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Generator[Outcome, None, None]:
    """Like ``map``, on threads and in bounded memory. FFTs and BLAS let go of Python's lock."""
    pool = ThreadPoolExecutor(threads)
    try:
        for job in ahead((pool.submit(work, item) for item in items), lambda: 2 * threads):
            yield job.result()
    finally:
        pool.shutdown(cancel_futures=True)


def ahead(jobs: Iterator[Item], window: Callable[[], int]) -> Iterator[Item]:
    """Jobs in order, with a bounded number started beyond the one that is awaited."""
    started: deque[Item] = deque()
    while True:
        started.extend(itertools.islice(jobs, max(window() - len(started), 0)))
        if not started:
            return
        yield started.popleft()


def overlapped(jobs: Iterable[Callable[[], Outcome]]) -> Generator[Outcome, None, None]:
    """The outcome of each job, which runs on another thread while the next one is being made.

    If making one fails, the one before is still delivered.
    """
    with ThreadPoolExecutor(1) as pool:
        running: deque[Future[Outcome]] = deque()
        try:
            for job in jobs:
                running.append(pool.submit(job))
                if len(running) > 1:
                    yield running.popleft().result()
        except (Exception, KeyboardInterrupt) as error:
            try:
                yield from (one.result() for one in running)
            finally:
                raise error  # also if the caller wants no more
        yield from (one.result() for one in running)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS from now until the returned context ends.

    Our matrices are small. More threads gain nothing, spin when the cores are busy, and change
    the order of sums, and with it the last digits.
    """
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit


@cache
def _controller() -> Any:
    return ThreadpoolController()

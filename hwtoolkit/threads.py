"""Functions that spread work over the processor's cores, and limit BLAS to one thread."""

import itertools
import math
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (so that SciPy's own BLAS is there to be found)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The seconds that two threads lose by taking turns at Python's lock. A job that is shorter than
# this gains nothing from another thread.
_HANDOVER = 1e-3
_MOST_PARTS = 4  # threads; with more, waking the threads takes as long as they save
_controller = cache(ThreadpoolController)  # made once, since it searches every loaded library


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_order(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Generator[Outcome, None, None]:
    """Yield ``work(item)`` for each item in order, computed on threads in bounded memory.

    Threads help because FFTs and BLAS release Python's lock.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        # Two jobs for each thread keep every thread busy while a result is being used.
        for job in ahead((pool.submit(work, item) for item in items), lambda: 2 * threads):
            yield job.result()
    finally:
        pool.shutdown(cancel_futures=True)


def in_parts(work: Callable[[slice], Outcome], count: int, least: int) -> list[Outcome]:
    """Split ``range(count)`` into slices, run ``work`` on all at once, and list the results.

    There is at most one slice for each core. The range is not split into slices shorter than
    ``least``.
    """
    parts = _parts(count, least)
    first, *rest = (slice(count * n // parts, count * (n + 1) // parts) for n in range(parts))
    others = [_thread_pool(os.getpid()).submit(work, part) for part in rest]
    return [work(first), *(one.result() for one in others)]


def together(work: Callable[[], bool], count: int, least: int) -> None:
    """Run a job that shares itself out, on as many threads as ``in_parts`` would use.

    ``work`` returns True if it has seen the whole job done. No other thread is then waited for,
    which saves the time to wake this one.
    """
    others = [_thread_pool(os.getpid()).submit(work) for _ in range(1, _parts(count, least))]
    if not work():
        for one in others:
            one.result()


def offer(work: Callable[..., object], *arguments: Any) -> None:
    """Let a spare thread make a call, unless another call still waits for that thread.

    The call may come late or never, and nobody waits for it. So it may only help with a job that
    the caller would finish alone. A pool's futures would cost half of what such help gains.
    """
    if (calls := _spare_thread(os.getpid())).empty():
        calls.put((work, arguments))


@cache
def _spare_thread(process: int) -> SimpleQueue[tuple[Callable[..., object], tuple[Any, ...]]]:
    """Start the spare thread of this process, and return its queue."""
    calls: SimpleQueue[tuple[Callable[..., object], tuple[Any, ...]]] = SimpleQueue()

    def serve() -> None:
        while True:
            work, arguments = calls.get()
            work(*arguments)
            del arguments  # which may hold many frames

    Thread(target=serve, name="spare", daemon=True).start()
    return calls


def _parts(count: int, least: int) -> int:
    return max(min(usable_cores(), count // max(least, 1), _MOST_PARTS), 1)


@cache
def _thread_pool(process: int) -> ThreadPoolExecutor:
    """Return the thread pool of this process. Threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_PARTS - 1)


def ahead(jobs: Iterator[Item], window: Callable[[], int]) -> Iterator[Item]:
    """Yield jobs in order, while keeping up to ``window()`` jobs started.

    Taking a job from ``jobs`` is what starts it.
    """
    started: deque[Item] = deque()
    while True:
        started.extend(itertools.islice(jobs, max(window() - len(started), 0)))
        if not started:
            return
        yield started.popleft()


def previewing(items: Iterator[Item]) -> Iterator[tuple[Item, Iterator[Item]]]:
    """Yield each item, with an iterator over the later items that does not use them up.

    That iterator holds until the next item is taken. ``itertools.tee`` would keep dozens of earlier
    items in memory.
    """
    seen: deque[Item] = deque()

    def later() -> Iterator[Item]:
        yield from tuple(seen)
        for item in items:
            seen.append(item)
            yield item

    while True:
        seen.extend(itertools.islice(items, 0 if seen else 1))
        if not seen:
            return
        yield seen.popleft(), later()


def overlapped(
    jobs: Iterable[Callable[[], Outcome]], idle: Callable[[], float] = lambda: 0
) -> Generator[Outcome, None, None]:
    """Yield the result of each job, which runs on a thread while the next job is prepared.

    If preparing a job fails, the result of the previous job is still yielded. Any other failure or
    Ctrl-C ends the generator at once. Callers count the results, and would mistake the next result
    for the lost one.

    ``idle`` returns the seconds for which this thread would only wait. A job that fits into that
    time runs on this thread, which saves the handover.
    """
    # The shortest of 8 recent durations ignores a few slow jobs, and still follows a lasting
    # change.
    durations: deque[float] = deque([math.inf], maxlen=8)

    def timed(job: Callable[[], Outcome]) -> Outcome:
        start, outcome = time.perf_counter(), job()
        durations.append(time.perf_counter() - start)
        return outcome

    running: deque[Future[Outcome]] = deque()
    to_make = iter(jobs)
    with ThreadPoolExecutor(1) as pool:
        while True:
            try:
                job = next(to_make)
            except StopIteration:
                break
            except (Exception, KeyboardInterrupt) as error:
                try:
                    yield from (one.result() for one in running)
                finally:
                    raise error  # also if the caller wants no more
            here = min(durations.copy()) <= max(idle(), 0) + _HANDOVER
            if not here:
                running.append(pool.submit(timed, job))
            while len(running) > (0 if here else 1):
                yield running.popleft().result()
            if here:
                yield timed(job)
        yield from (one.result() for one in running)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread, from this call until the returned context manager exits.

    Our matrices are small, so more threads gain nothing. They also spin when the cores are busy,
    and they change the order of sums, which changes the last digits of a result.
    """
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit

"""Serial numba kernels, and the one thread pool that runs them side by side.

No kernel uses ``parallel=True``: napari runs parallel kernels of its own on the main thread, and
numba's workqueue layer aborts the process when two of them meet.
"""

import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar, cast

import numba

from .kinds import Array
from .monitor import checkpoint, report, silently

F = TypeVar("F", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Without numba's runtime a kernel cannot allocate, and counts no references inside its loops.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_VALUES_PER_BAND = 250_000
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def kernel(function: F) -> F:
    """Compile a hot loop on first use, and keep the machine code on disk."""
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))


def thread_count() -> int:
    """Return how many threads to use: ``NUMBA_NUM_THREADS``, by default one per core."""
    return _limit.get() or int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use `count` threads inside the block."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 4), thread_name_prefix="restore")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_tasks(
    task: Callable[[Item], Result], items: Sequence[Item], *, progress: bool = False
) -> list[Result]:
    """Run `task` on every item, on the pool and on this thread, and return the results in order.

    Each task should take well under a second, or pass a checkpoint itself.
    """
    results: list[Any] = [None] * len(items)
    waiting = deque(enumerate(items))

    def work(reporting: bool) -> None:
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                checkpoint()
                results[index] = task(item)
                if reporting:
                    report(1 - len(waiting) / len(items))
        finally:
            waiting.clear()

    def help_out() -> None:
        with silently():
            work(reporting=False)

    helper_count = min(thread_count(), len(items)) - 1
    if helper_count < 1:
        work(progress)
        return results
    with limit_threads(1):
        helpers = [_pool().submit(copy_context().run, help_out) for _ in range(helper_count)]
        try:
            work(progress)
        finally:
            # A helper that is still queued behind another job has nothing left to do.
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
    for helper in started:
        helper.result()
    return results


def in_bands(work: Callable[..., Result], *arrays: Array) -> list[Result]:
    """Run `work` on the same few rows of each array at a time, so that they stay in the cache."""
    height = arrays[0].shape[-2]
    return run_tasks(
        lambda band: work(*(array[..., slice(*band), :] for array in arrays)),
        bands(height, _VALUES_PER_BAND * height / arrays[0].size),
    )


def bands(length: int, size: float) -> list[tuple[int, int]]:
    """Cut ``range(length)`` into runs of about `size`, as (start, stop) pairs."""
    count = min(length, max(1, round(length / max(size, 1))))
    return [(length * i // count, length * (i + 1) // count) for i in range(count)]

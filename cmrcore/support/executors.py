"""The one way to run many independent tasks: model lists, permutations, bootstraps and studies."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from cmrcore.support.messages import InputError

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Progress = Callable[[str, int, int], None]  # what is being done, tasks finished, tasks in all

_worker = threading.local()


class Executor(Protocol):
    @property
    def jobs(self) -> int:
        """The cores that this process may use."""

    def map(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task], label: str = "", small: bool = False
    ) -> Iterator[Outcome]:
        """The outcomes in the order of the tasks. Work, tasks and outcomes must survive pickling.

        Callers cut their work into tasks without regard to `jobs`, so that results never depend on it.
        `small` tasks spend their time in Python, where threads would only wait for each other.
        """


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Threads:
    """A pool made for each call, because a lasting one hangs in a forked child such as R's `mclapply`."""

    jobs: int = field(default_factory=available_cores)
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or self.jobs < 1:
            raise InputError(f"jobs must be a whole number, 1 or more, not {self.jobs!r}.")

    @staticmethod
    def using(jobs: int | None, progress: Progress | None = None) -> "Threads":
        """A user's `jobs`, where None stands for every core."""
        return Threads(available_cores() if jobs is None else jobs, progress)

    def map(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task], label: str = "", small: bool = False
    ) -> Iterator[Outcome]:
        abandoned, pool = threading.Event(), None
        if self.jobs > 1 and len(tasks) > 1 and not small:
            pool = ThreadPoolExecutor(self.jobs, initializer=lambda: setattr(_worker, "abandoned", abandoned))
        try:
            for done, outcome in enumerate(
                _in_order(pool, work, tasks) if pool else map(work, tasks), start=1
            ):
                if self.progress and label:
                    self.progress(label, done, len(tasks))
                yield outcome
        finally:
            if pool:
                abandoned.set()
                pool.shutdown(cancel_futures=True)


def _in_order(
    pool: ThreadPoolExecutor, work: Callable[[Task], Outcome], tasks: Sequence[Task]
) -> Iterator[Outcome]:
    waiting = deque(pool.submit(work, task) for task in tasks)
    while waiting:
        # On Windows, Ctrl-C cannot break into a wait, so each is kept short.
        if waiting[0].done() or wait([waiting[0]], timeout=0.1).done:
            yield waiting.popleft().result()


def stop_if_abandoned() -> None:
    """Long tasks call this as they go, because Ctrl-C reaches only the main thread."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


def single_threaded_blas() -> AbstractContextManager[Any]:
    """BLAS threads would change the last digits of a result, and take more cores than `jobs` allows."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@cache
def _thread_pools() -> "ThreadpoolController":
    import numpy  # noqa: F401  (the controller sees only the libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

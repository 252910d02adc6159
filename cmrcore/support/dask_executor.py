"""The `Executor` that spreads tasks over a Dask cluster."""

import io
import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from pkgutil import resolve_name
from typing import Any

from numba.core.dispatcher import Dispatcher

from cmrcore.support.executors import Outcome, Progress, Task, single_threaded_blas
from cmrcore.support.messages import InputError

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError("the Dask executor needs the `dask` extra. Run: pip install distributed") from None


@dataclass(frozen=True)
class Dask:
    """The tasks of a worker that dies are run again by another."""

    client: distributed.Client
    jobs: int = 1
    progress: Progress | None = None

    def map(
        self, work: Callable[[Task], Outcome], tasks: Sequence[Task], label: str = "", small: bool = False
    ) -> Iterator[Outcome]:
        # The work, which holds the data, travels once. Unlike scattered data, it can be made again if lost.
        # It stays as bytes: workers could not pass on a live object while a task fills its caches.
        # Bytes also keep Dask from looking inside tuples and strings for tasks of its own.
        shared = self.client.submit(bytes, _pickled(work), pure=False)
        packed = [_pickled(task) for task in tasks]
        waiting = deque(self.client.map(_run, packed, work=shared, release=version("cmrcore"), pure=False))
        try:
            for done in range(1, len(tasks) + 1):
                outcome = pickle.loads(waiting.popleft().result())
                if self.progress and label:
                    self.progress(label, done, len(tasks))
                yield outcome
        except distributed.KilledWorker:
            raise ConnectionError(
                "every Dask worker that took one task died. Give them more memory."
            ) from None
        except distributed.client.FutureCancelledError:
            raise ConnectionError("the Dask cluster stopped before the work was done") from None
        finally:
            for future in waiting:
                future.release()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # numba would send a kernel's code, and every worker would compile it again without the cache.
        if isinstance(value, Dispatcher):
            return resolve_name, (f"{value.py_func.__module__}:{value.py_func.__name__}",)
        return super().reducer_override(value)


def _pickled(value: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def _run(task: bytes, work: bytes, release: str) -> bytes:
    single_threaded_blas()  # never undone, because the worker's other threads may be at work
    return _pickled(_load(work, release)(pickle.loads(task)))


@lru_cache(maxsize=1)
def _load(work: bytes, release: str) -> Any:
    if (found := version("cmrcore")) != release:
        raise InputError(f"a Dask worker has cmrcore {found}. Install {release} there, as here.")
    return pickle.loads(work)


@contextmanager
def open_dask(address: str | None, jobs: int, progress: Progress | None = None) -> Iterator[Dask]:
    """Join the cluster at `address`, or else start one of `jobs` processes that listens only on loopback."""
    with ExitStack() as stack:
        client = _connect(address) if address else distributed.Client(stack.enter_context(_local(jobs)))
        yield Dask(stack.enter_context(client), jobs, progress)


def _local(jobs: int) -> distributed.LocalCluster:
    return distributed.LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        memory_limit=None,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # None would still take port 8787, which two runs cannot share
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _connect(address: str) -> distributed.Client:
    try:
        return distributed.Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answered at '{address}' ({error}). Check its address.") from None

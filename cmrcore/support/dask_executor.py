"""The `Executor` that spreads tasks over a Dask cluster."""

import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from typing import Any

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
        shared = self.client.submit(bytes, cloudpickle.dumps(work), pure=False)
        packed = [cloudpickle.dumps(task) for task in tasks]
        waiting = deque(self.client.map(_messenger(version("cmrcore")), packed, work=shared, pure=False))
        try:
            for done in range(1, len(tasks) + 1):
                outcome = _opened(waiting.popleft().result())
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


def _messenger(release: str) -> Callable[..., bytes | str]:
    """What Dask is given to run. A local function travels by value, so it opens where cmrcore is missing.

    The scheduler opens it too, and a worker that cannot open its task shuts down without a word.
    """

    def cmrcore_task(task: bytes, work: bytes) -> bytes | str:
        from importlib import import_module, metadata

        try:
            if (found := metadata.version("cmrcore")) != release:
                return f"a Dask worker has cmrcore {found}. Install {release} there, as here."
            run = import_module("cmrcore.support.dask_executor").run_task
        except ImportError as error:
            return f"a Dask worker cannot load cmrcore ({error}). Install {release} there, as here."
        return bytes(run(task, work))

    return cmrcore_task


def _opened(reply: bytes | str) -> Any:
    if isinstance(reply, str):
        raise InputError(reply)
    return pickle.loads(reply)


def run_task(task: bytes, work: bytes) -> bytes:
    single_threaded_blas()  # never undone, because the worker's other threads may be at work
    return bytes(cloudpickle.dumps(_load(work)(pickle.loads(task))))


@lru_cache(maxsize=1)
def _load(work: bytes) -> Any:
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

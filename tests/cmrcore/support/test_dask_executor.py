import operator
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial
from importlib.metadata import version

import dask
import distributed
import pandas as pd
import pytest

from cmrcore.design.selection import arrange
from cmrcore.kernels.cjs import recaptures
from cmrcore.support.dask_executor import Dask, _messenger, _opened, open_dask
from cmrcore.support.executors import Threads
from cmrcore.support.messages import InputError
from cmrformats.analysis_file import load_input
from cmrformats.examples import FOLDER
from cmrformats.file_fitting import fit_input


@pytest.fixture(scope="module")
def cluster():
    # Dask may otherwise go on calling a dead worker for 30 seconds.
    with dask.config.set({"distributed.comm.timeouts.connect": "10s"}), open_dask(None, jobs=2) as executor:
        yield executor


def test_a_local_cluster_listens_only_on_loopback(cluster):
    addresses = [cluster.client.scheduler.address, *cluster.client.nthreads()]
    assert len(addresses) == 3
    assert all(address.startswith("tcp://127.0.0.1:") for address in addresses)


def test_tasks_arrive_untouched_and_outcomes_in_order(cluster):
    tasks = [(len, "not a task of Dask's"), ("a", 1), ("a", 1), (None,)]
    assert list(cluster.map(list, tasks)) == [list(task) for task in tasks]
    assert list(cluster.map(list, [])) == []


def test_workers_share_work_that_could_not_be_pickled_again(cluster):
    def unpickled():
        lock = threading.Lock()
        return lambda seconds: (lock, time.sleep(seconds), os.getpid())[-1]

    class Work:
        def __reduce__(self):
            return unpickled, ()

    assert len(set(cluster.map(Work(), [0.1] * 20))) == 2


def test_a_kernel_travels_by_name(cluster):
    assert next(cluster.map(tuple, [[recaptures]]))[0] is recaptures


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['cmrcore'] = None", "cannot load cmrcore"),
        ("importlib.metadata.version = lambda name: '0.0.1'", "has cmrcore 0.0.1"),
    ],
)
def test_a_task_opens_without_this_release_and_says_what_is_wrong(change, message):
    script = (
        f"import importlib.metadata, pickle, sys; {change}; print(pickle.load(sys.stdin.buffer)(b'', b''))"
    )
    task = distributed.protocol.pickle.dumps(_messenger(version("cmrcore")))
    reply = subprocess.run([sys.executable, "-c", script], input=task, capture_output=True, check=True).stdout
    with pytest.raises(InputError, match=message):
        _opened(reply.decode())


def test_an_existing_cluster_is_joined_and_left_running(cluster):
    seen = []
    with open_dask(cluster.client.scheduler.address, 1, lambda *step: seen.append(step)) as joined:
        assert list(joined.map(partial(operator.mul, 2), [1, 2], "doubling")) == [2, 4]
    assert seen == [("doubling", 1, 2), ("doubling", 2, 2)]
    assert list(cluster.map(abs, [-1])) == [1]


def test_a_refusal_on_a_worker_keeps_its_key(cluster):
    given = load_input(FOLDER / "dipper" / "dipper.yaml", intervals=[1])
    with pytest.raises(InputError, match="7 occasions need 6") as refusal:
        list(cluster.map(partial(arrange, given.as_read), [given.source]))
    assert refusal.value.key == ("data", "intervals")


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, tmp_path):
    given, grave = load_input(FOLDER / "dipper" / "dipper.yaml"), tmp_path / "killed"

    class Sabotaged(Dask):
        def map(self, work, tasks, label="", small=False):
            def work_or_die(numbered):
                if numbered[0] == 2 and not grave.exists():
                    grave.write_text(str(os.getpid()))
                    os.kill(os.getpid(), signal.SIGKILL)
                return work(numbered[1])

            return super().map(work_or_die, list(enumerate(tasks)), label)

    workers = cluster.client.run(os.getpid).values()
    results = fit_input(given, {}, (), Sabotaged(cluster.client))
    assert int(grave.read_text()) in workers
    expected = fit_input(given, {}, (), Threads(1))
    assert results.notes == expected.notes
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(results.tables[name], table, check_exact=True)


def test_an_address_where_nothing_listens_is_refused():
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answered"), open_dask(address, 1):
            pass

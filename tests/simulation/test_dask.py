"""A real cluster of worker processes on this machine."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from scipy import stats

from sksurvseq import GroupSequentialMonitor, PairedYLS
from sksurvseq.simulation import Gaussian, Scenario, simulate


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        yield c


def run(treatment):
    scenario = Scenario(
        20,
        treatment=treatment,
        control=stats.expon(),
        entry=stats.uniform(),
        dependence=Gaussian(0.5),
    )
    monitor = GroupSequentialMonitor(PairedYLS(), [1, 2])
    return simulate(monitor, scenario, n_trials=6000, random_state=0, progress=False).trials


def traced_exponential(folder, fatal_call=None):
    """A distribution that leaves a file for each process that draws from it, and can end one."""
    parent = os.getpid()

    # Defined here so that it travels by value: workers cannot import the tests.
    class Traced:
        def isf(self, survival):
            if os.getpid() != parent:
                with open(Path(folder, str(os.getpid())), "a") as calls:
                    calls.write(".")
                    if calls.tell() == fatal_call and not Path(folder, "ended").exists():
                        Path(folder, "ended").touch()
                        os._exit(1)
            return -1.3 * np.log(survival)

    return Traced()


@pytest.mark.slow
def test_the_result_equals_the_serial_one(client, tmp_path):
    with parallel_config(backend="dask"):
        spread = run(traced_exponential(tmp_path))
    assert {int(file.name) for file in tmp_path.iterdir()} <= set(client.run(os.getpid).values())
    assert any(tmp_path.iterdir())
    pd.testing.assert_frame_equal(spread, run(traced_exponential(tmp_path)), check_exact=True)


@pytest.mark.slow
def test_a_worker_lost_in_the_middle_of_a_task_changes_nothing(client, tmp_path):
    with parallel_config(backend="dask"):
        spread = run(traced_exponential(tmp_path, fatal_call=11))
    assert (tmp_path / "ended").exists()
    pd.testing.assert_frame_equal(spread, run(traced_exponential(tmp_path)), check_exact=True)

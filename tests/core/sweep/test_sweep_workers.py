"""Real processes, and a real Dask scheduler that the test starts on this machine."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import Future, LocalCluster

from pevframe import Study, run_sweep
from pevframe.sweep import plan_sweep
from pevframe.sweep.bundle import InputBundle
from pevframe.sweep.task import attempt

FEE = "plugins.plant.fee"
ROLLING = {"plugins.rolling": {"window_h": 1, "look_ahead_h": 0}}


@pytest.mark.slow
def test_a_process_that_dies_fails_only_its_own_run(bench):
    table = run_sweep(bench.study, grid={"plugins.plant.dies": [True, False]}, workers=1)
    assert table["status"].tolist() == ["crashed", "optimal"]
    assert "exit code 7" in table["error"][0]


@pytest.mark.slow
def test_a_killed_sweep_resumes_from_its_finished_runs_and_windows(bench):
    bench.stall_at("1@1")
    arguments = [bench.study, "--grid", f"{FEE}=0,1,2", "--out", bench.out, "--workers", "1"]
    arguments += ["--set", "plugins.rolling={window_h: 1, look_ahead_h: 0}"]
    process = subprocess.Popen([sys.executable, "-m", "pevframe", "sweep", *arguments])
    try:
        worker = psutil.Process(bench.stalled())
    finally:
        process.kill()
        process.wait()
    bench.until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert bench.solves() == ["0@0", "0@1", "1@0", "1@1"]
    table = run_sweep(bench.study, grid={FEE: [0, 1, 2]}, changes=ROLLING, out=bench.out, workers=0)
    assert bench.solves() == ["1@1", "2@0", "2@1"]
    assert table["objective"].tolist() == [80, 100, 120]
    assert not list(bench.out.glob("runs/.*"))


def test_a_bundle_holds_every_file_that_a_run_needs(bench, monkeypatch):
    monkeypatch.chdir(bench.prices.parent)
    plan = plan_sweep(Study.load(bench.study), grid={"plugins.plant.prices": ["prices.csv"]})
    bundle = InputBundle.of(plan.read)
    bench.home.rename(bench.home.with_name("elsewhere"))
    assert attempt(plan.runs[0], None).status == "invalid"
    with bundle.unpacked():
        assert attempt(plan.runs[0], None).results.objective == 80


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        memory_limit=0,
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as started:
        yield started


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_and_has_no_shared_disk_gives_the_serial_table(
    bench, cluster
):
    serial = run_sweep(bench.study, "fees", out=bench.out.with_name("serial"), workers=0)
    bench.solves()
    bench.stall_at("1@0")
    with ThreadPoolExecutor(1) as pool:
        address = cluster.scheduler_address
        running = pool.submit(run_sweep, bench.study, "fees", out=bench.out, scheduler=address)
        worker = bench.stalled()
        hidden = bench.home.rename(bench.home.with_name("hidden"))
        assert worker in {nanny.pid for nanny in cluster.workers.values()}
        os.kill(worker, signal.SIGKILL)
        pd.testing.assert_frame_equal(running.result(), serial)
    assert len(bench.solves()) > 6
    tables = (bench.out.with_name(each) / "table.csv" for each in ("serial", "out"))
    assert len({each.read_bytes() for each in tables}) == 1
    hidden.rename(bench.home)
    run_sweep(bench.study, "fees", out=bench.out, workers=0)
    assert bench.solves() == []  # the cluster's results name the files here, and so are current


@pytest.mark.slow
def test_a_result_lost_with_its_worker_before_it_is_fetched_is_solved_again(
    bench, cluster, monkeypatch
):
    done = Future.done

    def done_and_then_lost(future):
        if not done(future):
            return False
        monkeypatch.setattr(Future, "done", done)
        [holder] = future.client.who_has([future])[future.key]
        [pid] = [nanny.pid for nanny in cluster.workers.values() if nanny.worker_address == holder]
        bench.stall_at("0@0")  # or it may be solved again before the loss can be seen
        os.kill(pid, signal.SIGKILL)
        bench.until(lambda: not done(future))
        os.kill(bench.stalled(), signal.SIGKILL)
        return True

    monkeypatch.setattr(Future, "done", done_and_then_lost)
    address = cluster.scheduler_address
    table = run_sweep(bench.study, grid={FEE: [0]}, out=bench.out, scheduler=address)
    assert table["error"].fillna("").tolist() == [""]
    assert table["objective"].tolist() == [80]
    assert len(bench.solves()) == 3


@pytest.mark.slow
def test_a_cluster_sends_finished_windows_home_and_resumes_from_them(bench, cluster):
    asked = {
        "grid": {FEE: [0]},
        "changes": ROLLING | {"plugins.load.series": [10, 200]},
        "out": bench.out,
        "scheduler": cluster.scheduler_address,
    }
    assert run_sweep(bench.study, **asked)["status"][0] == "infeasible"
    assert bench.solves() == ["0@0", "0@1"]
    run_sweep(bench.study, **asked)
    assert bench.solves() == ["0@1"]

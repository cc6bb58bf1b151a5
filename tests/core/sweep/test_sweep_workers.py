"""Sweeps and single runs on real processes, and on a Dask scheduler that the test starts here."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Future, LocalCluster

import pevframe
from pevframe import Study, run_sweep
from pevframe.sweep import plan_sweep
from pevframe.sweep.task import attempt
from pevframe.workers.bundle import InputBundle
from small_studies import study

FEE = "plugins.plant.fee"
ROLLING = {"plugins.rolling": {"window_h": 1, "look_ahead_h": 0}}
FEES = """
from dataclasses import dataclass

from pevframe import Plugin, hook


@dataclass
class Amount:
    value: float


def cost_with(job, fee):
    changes = {"plugins.plant.fee": fee.value, "plugins.fees": False, "plugins.stochastic": False}
    return Amount(job.substudy(changes).proceed().objective)


class Fees(Plugin):
    name = "fees"

    @hook
    def drive(self, job):
        results = job.proceed()
        if not job.is_substudy:
            costs = job.map(cost_with, [Amount(1), Amount(2)])
            assert all(type(each) is Amount for each in costs)
            results.metrics |= {"fee_1": costs[0].value, "fee_2": costs[1].value}
        return results
"""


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
    with bundle.unpack().in_place_of_originals():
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


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_run_that_loses_a_worker_gives_the_answer_of_one_process(bench, request, where):
    bench.study.with_name("fees.py").write_text(FEES)
    loads = {f"s{n}": 10 + n / 10 for n in range(21)}
    changes = {
        "local_plugins": ["plant.py", "fees.py"],
        "plugins.fees": True,
        "plugins.load.voll": 100,
        "plugins.stochastic": {
            "uncertain": {"load": {"series": {"a": 10, "b": 11}}},
            "out_of_sample": {"uncertain": {"load": {"series": loads}}},
        },
    }
    alone = pevframe.run(bench.study, changes=changes)
    events = []

    def kill_a_worker(progress):
        if progress.part.startswith("out of sample") and not events:
            events.append(bench.stall_at("0@0"))
        elif progress.phase == "workers" and len(events) == 1:
            events.append(os.kill(bench.stalled(), signal.SIGKILL))

    asked = {"workers": 2}
    if where == "cluster":
        asked = {"scheduler": request.getfixturevalue("cluster").scheduler_address}
    spread = pevframe.run(bench.study, changes=changes, progress=kill_a_worker, **asked)
    assert len(events) == 2
    assert (spread.metrics["fee_1"], spread.metrics["fee_2"]) == (100, 120)
    assert spread.metrics == alone.metrics and spread.notes == alone.notes
    assert all(spread[name].identical(alone[name]) for name in alone)
    assert spread.provenance == alone.provenance


@pytest.mark.slow
def test_a_backtest_on_a_cluster_settles_each_day_at_its_own_price(cluster, tmp_path):
    hours = pd.date_range("2026-01-01", periods=120, freq="h", name="time")
    prices = pd.Series(np.repeat([10, 20, 18, 40, 5], 24), hours, name="price")
    prices.to_csv(tmp_path / "prices.csv")
    given = study(
        [1],
        time={"start": "2026-01-03 06:00"},
        market={"prices": tmp_path / "prices.csv"},
        igdt={"history_days": 2, "backtest": {"first": "2026-01-03", "last": "2026-01-05"}},
    )
    results = pevframe.run(given, scheduler=cluster.scheduler_address)
    assert results["igdt.backtest"].sel(figure="realised").values == pytest.approx([-18, -40, -5])

"""Folders of cases, in real processes, and on a real Dask cluster on the loopback interface."""

import asyncio
import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pypdf
import pytest

import core
from app.cli import main
from core.cohort import cluster as on_cluster
from core.cohort.ledger import Entry
from core.cohort.rows import failed_rows, write_summary_csv
from core.cohort.summary_page import write_summary_page
from core.cohort.worker import Task
from core.support.work import never
from tests.support import files, shapes

QUICK = ["--target", "TV*:14", "--effort", "quick", "--max-shots", "2", "--seed", "3"]
# Python runs this in every process that starts. It springs when a case of a certain name is opened.
TRAPS = """
import os, sys, time

def watch(event, arguments):
    name = str(arguments[0]) if event == "open" else ""
    name = name.replace(os.sep, "/")
    if name.endswith("/fatal/rs.dcm"):
        os.kill(os.getpid(), 9)
    if name.endswith("/stalls/rs.dcm") and not os.path.exists({marker!r}):
        with open({marker!r} + ".draft", "w") as file:
            file.write(str(os.getpid()))
        os.rename({marker!r} + ".draft", {marker!r})
        time.sleep(120)

sys.addaudithook(watch)
"""


# Windows can send Ctrl+C only to a whole console, so there the command sends it to itself on a sign.
INTERRUPTIBLE = """
import pathlib, signal, sys, threading, time
from app.cli import main

def interrupt():
    while not pathlib.Path(sys.argv[2]).with_name("interrupt").exists():
        time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with it ignored
threading.Thread(target=interrupt, daemon=True).start()
sys.exit(main())
"""


def write_case(folder, *radii_mm, minutes=7.0):
    """With a plan of its own, to judge."""
    rois = [(f"TV{n}", shapes.ellipsoid_rings((30 * n, 0, 0), (r, r, r - 1))) for n, r in enumerate(radii_mm)]
    files.write_structures(folder / "rs.dcm", rois)
    shots = [{"center_mm": [0, 0, 0], "collimator_mm": 8, "time_min": minutes, "target": "TV0"}]
    (folder / "shots.json").write_text(json.dumps({"shots": shots}))
    return folder


def summary(out):
    return list(csv.DictReader((out / "summary.csv").read_text("utf-8-sig").splitlines()))


@pytest.fixture
def stalled(tmp_path, monkeypatch):
    """Sets the traps. The function waits for a case to stall, and gives its process."""
    marker = tmp_path / "stalled"
    (tmp_path / "traps").mkdir()
    (tmp_path / "traps/sitecustomize.py").write_text(TRAPS.format(marker=str(marker)))
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path / 'traps'}{os.pathsep}{Path(core.__file__).parents[1]}")

    def wait():
        deadline = time.monotonic() + 300
        while not marker.exists():
            assert time.monotonic() < deadline, "no case stalled"
            time.sleep(0.05)
        return int(marker.read_text())

    return wait


@pytest.mark.usefixtures("stalled")
def test_bad_cases_fail_alone_and_the_others_are_as_if_planned_alone(tmp_path):
    cases, out = tmp_path / "cases", tmp_path / "out"
    for name, radii_mm in {"=one": [4], "fatal": [3], "twö": [3, 4], ".hidden": [3]}.items():
        write_case(cases / name, *radii_mm)
    (cases / "notes.txt").write_text("not a case")
    assert main(["batch", str(cases), "--out", str(out), "--jobs", "2", *QUICK]) == 1
    rows = summary(out)
    assert [(row["case"], row["target"], row["status"]) for row in rows] == [
        ("'=one", "TV0", "met"),
        ("fatal", "", "failed"),
        ("notes.txt", "", "failed"),
        ("twö", "TV0", "met"),
        ("twö", "TV1", "met"),
    ]
    assert ("exit code 9" if sys.platform == "win32" else "signal 9") in rows[1]["problem"]
    assert "notes.txt is not" in rows[2]["problem"]

    assert main(["plan", str(cases / "twö"), "--out", str(tmp_path / "alone"), *QUICK]) == 0
    assert {p.name for p in (out / "twö").iterdir()} == {p.name for p in (tmp_path / "alone").iterdir()}
    alone, batched = (
        json.loads((each / "plan.json").read_text()) for each in (tmp_path / "alone", out / "twö")
    )
    assert batched["shots"] == alone["shots"]
    for row, target in zip(rows[3:], alone["targets"], strict=True):
        expected = target["metrics"] | {key: target[key] for key in ("volume_cc", "beam_on_min")}
        assert {key: float(row[key]) if row[key] else None for key in expected} == expected


def test_ctrl_c_loses_only_the_case_in_hand_and_a_second_run_does_the_rest(tmp_path, stalled, capsys):
    cases, out = tmp_path / "cases", tmp_path / "out"
    for name in ("a", "b", "stalls"):
        write_case(cases / name, 3)
    command = [
        sys.executable,
        "-c",
        INTERRUPTIBLE,
        "batch",
        cases,
        "--shots",
        "*.json",
        "--jobs",
        "1",
        "--out",
        out,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        lines = [run.stdout.readline(), run.stdout.readline()]
        in_hand = stalled()
        if sys.platform == "win32":
            (tmp_path / "interrupt").touch()
        else:
            run.send_signal(signal.SIGINT)
        run.stdout.read()  # closing the pipe sooner would be another way to stop it
    assert run.returncode == 130
    assert lines[0].startswith("a: met (warnings: 3) [1 of 3 cases, about ")
    assert [row["status"] for row in summary(out)] == ["met", "met", "failed"]
    assert not psutil.pid_exists(in_hand)

    written_at = (out / "a/plan.json").stat().st_mtime_ns
    (cases / "a/rs.dcm").touch()
    write_case(cases / "b", 3, minutes=1.0)
    assert main(list(map(str, command[3:]))) == 1
    assert ["skipped" in line for line in capsys.readouterr().out.splitlines()[:3]] == [True, False, False]
    assert [(row["status"], row["shots"]) for row in summary(out)] == [
        ("met", "1"),
        ("not met", "1"),
        ("met", "1"),
    ]
    assert (out / "a/plan.json").stat().st_mtime_ns == written_at


def test_a_case_counts_as_finished_until_its_job_or_its_results_change(tmp_path):
    case, result = write_case(tmp_path / "cases/a", 3), tmp_path / "out/a/plan.json"

    def entry(unit=192, protocol="schwannoma", **fields):
        settings = {"machine": core.built_in_machine(unit), "protocol": core.find_protocol(protocol)}
        assert " at 0x" not in repr(settings)  # or no other process would know the job again
        return Entry(core.Job(settings=settings, **fields), case, tmp_path / "out", never)

    result.parent.mkdir(parents=True)
    result.write_text("{}")
    entry().note([{"case": "a"}], [result])
    assert entry().finished_rows() == [{"case": "a"}]
    others = (entry(201), entry(protocol="metastasis"), entry(seed=1), entry(anonymous=True))
    assert [each.finished_rows() for each in others] == [None] * 4
    result.unlink()
    assert entry().finished_rows() is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--jobs", "0"], "1 or more"),
        (["--coverage", "200"], "coverage is 200"),
        (["--protocol", "none such"], "none such"),
        (["--compare"], "needs a plan"),
        (["--out", "cases/a/out"], "among the files"),
        (["--out", "cases"], "among the files"),
        (["--scheduler", "tcp://127.0.0.1:1"], "pip install distributed"),
    ],
)
def test_what_would_fail_every_case_is_refused_at_once(tmp_path, monkeypatch, capsys, flags, cause):
    write_case(tmp_path / "cases/a", 3)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)  # as if it were not installed
    assert main(["batch", "cases", "--target", "TV0", "--out", "out", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.rglob("summary.*"))


def test_a_large_summary_is_one_page_and_pandas_reads_its_numbers(tmp_path):
    pandas = pytest.importorskip("pandas")
    figures = {
        "coverage": 0.95,
        "paddick": 0.8,
        "gradient_index": None,
        "beam_on_min": 9.0,
        "matching_coverage": 0.96,
    }
    rows = [
        {"case": f"é {n}", "target": "TV", "status": "met", "volume_cc": 0.01 * n**2} | figures
        for n in range(1, 300)
    ]
    rows += [row for n in range(40) for row in failed_rows(f"<b>{n}", 'It has "one",\nand; two. ' * 30)]
    write_summary_csv(rows, tmp_path / "summary.csv")
    table = pandas.read_csv(tmp_path / "summary.csv")
    assert (len(table), table["case"][0], table["paddick"].median()) == (339, "é 1", 0.8)
    assert table["gradient_index"].isna().all()
    write_summary_page(rows, tmp_path / "summary.pdf")
    (page,) = pypdf.PdfReader(tmp_path / "summary.pdf").pages
    assert all(
        each in page.extract_text() for each in ("Cases: 339, of which 40 failed", "<b>0", "And 32 more")
    )


def test_a_cluster_finishes_the_cases_of_a_worker_that_is_lost(tmp_path, stalled):
    distributed = pytest.importorskip("distributed")
    cases, out = tmp_path / "cases", tmp_path / "out"
    for name, minutes in {"a": 6.0, "stalls": 7.0, "z": 8.0}.items():
        write_case(cases / name, 3, minutes=minutes)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **local) as cluster:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--no-nanny",
        ]
        command += ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += [f"--local-directory={tmp_path / 'scratch'}"]
        workers = {each.pid: each for each in [subprocess.Popen(command) for _ in range(2)]}

        def kill_worker_of(child):  # on Windows, a virtual environment puts a launcher between them
            next(workers[each.pid] for each in psutil.Process(child).parents() if each.pid in workers).kill()

        try:
            with ThreadPoolExecutor(1) as pool:
                lost = pool.submit(lambda: kill_worker_of(stalled()))
                flags = ["--shots", "shots.json", "--scheduler", cluster.scheduler_address, "--out", str(out)]
                assert main(["batch", str(cases), *flags]) == 0
                lost.result()
            assert sorted(each.poll() is None for each in workers.values()) == [False, True]
        finally:
            for each in workers.values():
                each.kill()
                each.wait()
    assert [(row["case"], row["beam_on_min"]) for row in summary(out)] == [
        ("a", "6.0"),
        ("stalls", "7.0"),
        ("z", "8.0"),
    ]
    assert len(list(out.glob("*/report.pdf"))) == 3


def test_polling_a_cluster_leaves_no_tasks_behind(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(on_cluster, "POLL_SECONDS", 0.01)
    tasks = [Task(job=core.Job(), path=tmp_path / "case", out=tmp_path, threads=1, program="")] * 5
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **local) as cluster,
        closing(on_cluster.connect(cluster.scheduler_address)) as client,
        closing(on_cluster.results_on(client, tasks, 5)) as endings,
    ):
        counts = [
            len(asyncio.all_tasks(client.loop.asyncio_loop)) for _ in zip(range(40), endings, strict=False)
        ]
    assert counts[-1] < counts[9] + 10  # a leak would add 150

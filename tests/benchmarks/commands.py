"""Whole `shotplan plan` commands on real cases, scored from outside, and timed beside an earlier release."""

import argparse
import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.common import Table

COCHLEA = ["--avoid", "Cochlea:mean=4"]
METASTASES = ["--coverage", "99", "--unit", "192"]
MOST_MINUTES = [("03", 66), ("05", 94), ("10", 156), ("20", 304), ("05", 0), ("10", 0), ("20", 0), ("40", 0)]
INDICATIONS_GY = {
    "pituitary": 20,
    "cavernous-meningioma": 14,
    "convexity-meningioma": 14,
    "cavity": 15,
    "avm": 20,
    "meningioma-vs-seg-063": 14,
    "meningioma-vs-seg-174": 14,
}


def schwannomas(flags, limit):
    def jobs(data, scorer):
        for path in sorted((data / "schwannomas").glob("*.dcm")):
            has_cochlea = limit and "Cochlea" in scorer.read_structures(path)
            yield path.stem, path, ["--target", "TV:13", *flags, *COCHLEA * has_cochlea]

    return jobs


def metastases(data, scorer):
    for count, minutes in MOST_MINUTES:
        path = data / f"metastases/mets-{count}.dcm"
        # Named one by one, since the first release has no wildcards.
        targets = [f"--target={name}:20" for name in scorer.read_structures(path) if name.startswith("Met ")]
        limit = ["--max-time", str(minutes)] * bool(minutes)
        yield " ".join([path.stem, *limit]), path, [*targets, *METASTASES, *limit]


def indications(data, scorer):
    for name, gy in INDICATIONS_GY.items():
        path = data / f"indications/{name}.dcm"
        has_organs = "Brainstem" in scorer.read_structures(path)
        limits = ["--avoid", "Optic pathway:max=8", "--avoid", "Brainstem:max=15"] * has_organs
        yield name, path, ["--target", f"TV:{gy}", "--unit", "192", *limits]


SETS = {
    "201": schwannomas([], limit=False),
    "201-limit": schwannomas([], limit=True),
    "192": schwannomas(["--unit", "192"], limit=True),
    "metastases": metastases,
    "indications": indications,
}
COLUMNS = {
    "Least coverage": ".4f",
    "Paddick": ".4f",
    "Gradient": ".3f",
    "Least D99.9, %": ".1f",
    "V12, cc": ".2f",
    "Shots": ".0f",
    "Minutes": ".1f",
    "Unmet goals": ".0f",
    "Search, s": ".2f",
    "Command, s": ".2f",
    "Memory, MB": ".0f",
    "Search, share of the release's": ".3f",
    "Command, share": ".3f",
}


def run(command, path, flags):
    """The plan, the seconds, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        child = subprocess.Popen(
            [*command, "plan", path, *flags, "--out", folder], stdout=subprocess.DEVNULL, env=environment
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        assert os.waitstatus_to_exitcode(status) in (0, 1), f"{path} could not be planned"
        return json.loads(Path(folder, "plan.json").read_text()), seconds, usage.ru_maxrss / 1024


def scored(scorer, path, plan):
    found = scorer.score(scorer.read_structures(path), plan)
    targets = list(found["targets"].values())

    def median(key):
        values = [each[key] for each in targets if each[key]]
        return statistics.median(values) if values else None

    for goal in plan["goals"]:
        kind, _, bound, *_ = goal["goal"].split()
        if goal["met"] and f"{kind}_gy" in found["others"].get(goal["structure"], ()):
            assert found["others"][goal["structure"]][f"{kind}_gy"] <= 1.005 * float(bound), (path, goal)
    return [
        min(each["coverage"] for each in targets),
        median("paddick"),
        median("gradient_index"),
        min(each["d99.9_percent"] for each in targets),
        found["v12_cc"],
        found["shots"],
        found["beam_on_min"],
        sum(not goal["met"] for goal in plan["goals"]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds data/ and tools/score_shots.py")
    parser.add_argument("sets", nargs="+", choices=SETS)
    parser.add_argument(
        "--release", help="an earlier release's shotplan, to be timed on the same cases in turn"
    )
    parser.add_argument("--cases", default="::", help="a slice of each set, like ::3")
    parser.add_argument("--flags", default="", help="more for the command, like '--effort quick'")
    options = parser.parse_args()
    sys.path.insert(0, str(options.shared / "tools"))
    scorer = importlib.import_module("score_shots")
    chosen = slice(*(int(part) if part else None for part in options.cases.split(":")))
    for name in options.sets:
        table = Table(name, COLUMNS)
        for case, path, flags in list(SETS[name](options.shared / "data", scorer))[chosen]:
            plan, seconds, peak_mb = run(
                [sys.executable, "-m", "app.cli"], path, flags + options.flags.split()
            )
            shares = [None, None]
            if options.release:
                old, old_seconds, _ = run([options.release], path, flags)
                shares = [plan["optimise_seconds"] / old["optimise_seconds"], seconds / old_seconds]
            table.add(
                case, [*scored(scorer, path, plan), plan["optimise_seconds"], seconds, peak_mb, *shares]
            )
        for label, function in (("Median", statistics.median), ("Least", min), ("Most", max)):
            table.summarise(label, function)
        print()


if __name__ == "__main__":
    main()

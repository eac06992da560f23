"""The figures against a program that recalculates a plan from its shots, with none of our code."""

import importlib

import numpy as np
import pytest

import core
from core.planning.assessment import engine_for
from core.planning.delivery import deliver_shots


def test_small_lesions_among_forty(shared, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.syspath_prepend(shared / "tools")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    scorer, path = importlib.import_module("score_shots"), shared / "data/metastases/mets-40.dcm"
    case = core.open_case([path])
    lesions = sorted((s for s in case.structures if s.name.startswith("Met ")), key=lambda s: s.volume_cc)
    problem = core.Problem(
        targets=[core.Target(each, 20) for each in lesions],
        machine=core.built_in_machine(192),
        coverage_percent=99,
        skin=case.skin,
    )
    sizes = [4 if each.volume_cc < 0.07 else 8 if each.volume_cc < 0.5 else 16 for each in lesions]
    shots = [
        core.Shot(tuple(s.region.centroid_mm), size, 1.0) for s, size in zip(lesions, sizes, strict=True)
    ]
    found = deliver_shots(problem, engine_for(problem)[0], shots, [*range(30), *[None] * 10])

    chosen = [0, 1, 25]  # scoring all would take a minute
    plan = {
        "unit": 192,
        "machine": problem.delivery.machine.model_dump(exclude_none=True),
        "dose_rate_gy_per_min": 3.0,
        "targets": [{"name": lesions[n].name, "prescription_gy": 20} for n in chosen],
        "shots": [
            {"center_mm": s.center_mm, "collimator_mm": s.collimator_mm, "time_min": s.time_min}
            for s in found.shots
        ],
    }
    wanted = {"Skin", *(target["name"] for target in plan["targets"])}
    scores = scorer.score({k: v for k, v in scorer.read_structures(path).items() if k in wanted}, plan)[
        "targets"
    ]
    gradients = []
    for n in chosen:
        ours, theirs = found.indices[n], scores[lesions[n].name]
        assert theirs["coverage"] >= 0.99
        assert ours.coverage == pytest.approx(theirs["coverage"], abs=0.003)
        assert ours.paddick == pytest.approx(theirs["paddick"], abs=0.01)
        if theirs["gradient_index"] and not np.isnan(ours.gradient_index):
            gradients.append(ours.gradient_index / theirs["gradient_index"])
    assert len(gradients) >= 2
    assert gradients == pytest.approx([1] * len(gradients), abs=0.02)

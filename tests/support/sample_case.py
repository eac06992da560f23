"""A small case that uses every part of the case file. core/casefile/format-1.shotplan is a saved copy."""

from dataclasses import replace
from datetime import date

import numpy as np

import core
from core.dose.dose_grid import Dose
from core.dose.skin import Skin
from core.geometry import Grid
from core.imaging.image import SourceSlice
from core.imaging.registration import motion_of
from core.model.plan import DoseStep
from core.model.prescription import Aim, Prescription
from core.packing.spheres import PackingFigures, PackingStep, Sphere
from core.structures.structure import Role
from tests.support import shapes


def sample_case():
    on = shapes.grid((8, 16, 14), rotation=shapes.OBLIQUE)
    target = replace(
        shapes.structure(shapes.ellipsoid((0, 0, 0), (4, 3, 3)), "Tumeur é"), uid="t", color=(1, 2, 3)
    )
    organ = replace(
        shapes.structure(shapes.ball_mask(on, (3, 3, 1), 2), "Organ", Role.CRITICAL), uid="o", locked=True
    )
    empty = replace(
        shapes.structure(shapes.ball_mask(on, 99, 1), "Empty", Role.OTHER), uid="e", visible=False
    )
    image = replace(
        shapes.image(on, shapes.ramp),
        warnings=("Resampled.",),
        source_slices=(SourceSlice(0.5, "1.2", "1.3", 2),),
    )
    case = replace(
        shapes.case(target, organ, empty, on=on),
        image=image,
        second_image=shapes.image(shapes.grid((4, 6, 6)), shapes.ramp, "CT"),
        registration=motion_of((1, 2, 3), (4, 5, 6), (0, 0, 0)),
        import_warnings=("Left out.",),
        skin=Skin(
            np.ones((5, 5, 5), np.float32), Grid.from_box((-80,) * 3, (80,) * 3, 40.0), ("Extrapolated.",)
        ),
        prescription=Prescription(
            machine=core.built_in_machine(192),
            aims={"t": Aim(dose_gy=14), "o": Aim(mean_gy=9)},
            seed=7,
            calibrated_on=date(2025, 1, 1),
            treated_on=date(2026, 1, 1),
            effort="quick",
        ),
    )
    shots = (
        core.Shot((0.1, 0.2, 0.3), 8, 5.5, locked=True),
        core.Shot((1, 0, 0), 4, 1.0).with_sectors([4, 0] * 4),
    )
    step = DoseStep(shots=shots, coverage=0.95, paddick=0.8, gradient_index=2.9)
    packing = PackingStep((Sphere((0, 0, 0), 8),), PackingFigures(90, 20, 0))
    older = core.Problem(
        targets=[core.Target(replace(target, region=shapes.ball((0, 0, 0), 3, 1.0)))], method="anneal"
    )
    dose = Dose(np.full((3, 3, 3), 15, np.float32), Grid.from_box((-9,) * 3, (9,) * 3, 9.0))
    plans = (
        core.PlanRecord(
            problem=case.problem(), shots=shots, name="A", history=(step,), edited=True, seed=7, uid="a"
        ),
        core.PlanRecord(
            problem=older, shots=shots[:1], name="B", history=(packing,), stopped_early=True, uid="b"
        ),
        core.PlanRecord(problem=case.problem(), shots=(), name="C", imported_dose=dose, uid="c"),
    )
    return replace(case, plans=plans)

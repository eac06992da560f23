"""Small cases that use every part of the case file.

`python -m tests.support.sample_case` saves `newest_case` as the newest format's file in tests/core/casefile.
Until that format is released, add to the case what you add to the format, and save it again. A released
format's file is never rewritten.
"""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

import core
from core.anatomy import Midline
from core.case.identity import Identity
from core.casefile.schema import FORMAT
from core.dose.boxes import DoseBoxes
from core.dose.dose_grid import Dose
from core.dose.skin import Skin
from core.geometry import Grid
from core.imaging.frame import Mark
from core.imaging.image import Series, SourceSlice
from core.imaging.registration import motion_of
from core.model.course import Delivered, TreatedTarget
from core.model.plan import DoseStep, ListedShot
from core.notices import Code, Notice
from core.packing.spheres import PackingFigures, PackingStep, Sphere
from core.planning.assessment import dose_field, engine_for
from core.prescription.prescription import Aim, Prescription
from core.structures.contours import ContourStack
from core.structures.mask import Mask
from core.structures.structure import ImportedRoi, Role
from tests.support import shapes


def sample_case():
    """All that format 1 could hold."""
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
            np.ones((5, 5, 5), np.float32),
            Grid.from_box((-80,) * 3, (80,) * 3, 40.0),
            (Notice(Code.SKIN_EXTRAPOLATED, "skin", "Extrapolated."),),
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


def newest_case():
    """With all that has been added since, and with no option at its default."""
    case = sample_case()
    rods = [shapes.square(1, z, -9) for z in (0, 3, 6)] + [shapes.square(2, z, 9) for z in (0.5, 1.5, 3)]
    mets = replace(
        shapes.structure(ContourStack.from_rings(rods), "Mets"),
        uid="m",
        imported=ImportedRoi(number=12, interpreted_type="PTV", algorithm="MANUAL"),
    )
    box = ContourStack.from_rings([shapes.square(14, z) for z in range(-12, 13, 4)])
    head = replace(shapes.structure(box, "Head", Role.OTHER), uid="h", automatic=True, caution="Look.")
    organ = Aim(max_gy=11, mean_gy=9, volume_limits=(core.VolumeLimit(gy=12, cc=0.02),))
    identity = Identity(
        patient_name="Test^Case",
        patient_id="T1",
        issuer="Clinic",
        birth_date="19700102",
        sex="F",
        study_uid="1.2.3.1",
        study_id="S4",
        study_date="20260304",
        study_time="0506",
        accession_number="A7",
        frame_of_reference_uid="1.2.3.2",
    )
    prescription = replace(
        case.prescription,
        aims={"t": Aim(dose_gy=14), "m": Aim(dose_gy=20), "o": organ, "e": Aim(included=False)},
        skin_uid="h",
        dose_rate_gy_per_min=3.5,
        fractions=3,
        gamma_deg=110,
        coverage_percent=98,
        max_shots=9,
        collimators_mm=(4, 8),
        limits_first=True,
        weights=core.PackingWeights(miscovered=2, overlapped=3, critical=4, shot=0.5),
        isodose_range_percent=(45, 70),
        beam_on_weight=2,
        max_time_min=45,
        least_dose_percent=80,
    )
    case = replace(
        case,
        structures=(*case.structures, mets, head),
        identity=identity,
        frame=replace(
            core.Frame.from_pose((1, 2, 3)),
            mean_error_mm=0.3,
            max_error_mm=0.9,
            marks=(Mark(4, 2, (-94, -58, 0.5)),),
            dropped_slices=frozenset([5]),
        ),
        prescription=prescription,
        second_image=replace(case.second_image, inverted=True),
        later_series=(
            Series(
                replace(case.second_image, description="Third", frame_of_reference_uid="1.2.3.9"),
                motion_of((0, 0, 7), (0, 0, 0), (0, 0, 0)),
            ),
        ),
        drawn_on={"m": 2},
        skin_series=2,
        import_warnings=("caf\udce9.dcm was left out.",),
    )
    shots = (
        core.Shot((0, 0, 0), 8, 5, target="Tumeur é"),
        core.Shot((9, 0, 1.5), 4, 7.25, gamma_deg=70, target="Mets"),
    )
    step = DoseStep(shots=shots, coverage=0.9, paddick=0.7, gradient_index=np.nan, v12_cc=0.6)
    owned = core.PlanRecord(
        problem=case.problem(), shots=shots, name="D", history=(step,), optimise_seconds=1.5, uid="d"
    )
    a, b, c = case.plans
    fixed = replace(b, problem=replace(b.problem, fixed_spheres_mm=(8,)))
    coarse = Dose(np.full((2, 2, 2), 4, np.float32), Grid.from_box((20,) * 3, (30,) * 3, 10.0))
    listed = (ListedShot("A1", (1, 2, 3), 4.5, target="Mets"),)
    c = replace(c, imported_dose=DoseBoxes([c.imported_dose, coarse]), listed_shots=listed)
    stated = Aim(dose_gy=14, stated=frozenset(["dose_gy"]))
    protocol = core.find_protocol("large-3")
    prescription = replace(
        prescription, protocol=protocol, aims={**prescription.aims, "t": stated}, order=("t",)
    )
    notice = Notice(Code.SETTING_ASSUMED, "machine", "Assumed.")
    owned = replace(owned, problem=replace(owned.problem, protocol=protocol, notices=(notice,)))
    c = replace(c, origin_notices=(Notice(Code.PLAN_FILES_DOUBTFUL, "rd.dcm", "Doubtful."),))
    series = (*case.series[:2], replace(case.series[2], study_uid="1.2.3.8", date="20260102"))
    grown = core.Target.with_margin(fixed.problem.targets[0].structure, 14, 0.5)
    a = replace(a, lock=core.Lock("A. Physicist", date(2026, 3, 5)))
    fixed = replace(fixed, problem=replace(fixed.problem, targets=(grown,)))
    case = replace(
        case,
        measurements=(core.Measurement("Gap", ((0, 0, 0), (3, 4, 0)), uid="r"),),
        midline=Midline((1, 0, 0), (1, 0, 0)),
        cut_out={"o": Mask.empty(case.structures[1].region.lattice)},
    )
    shifted = ((1, 0, 0, 2), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))
    given = Delivered(dose=coarse, targets=(TreatedTarget("Old", case.structures[0].region, 18),))
    bare = core.PlanRecord(problem=core.Problem(targets=()), shots=(core.Shot((0, 0, 0), 8, 2.0),), uid="e")
    own = Delivered(
        dose=dose_field(bare.problem, engine_for(bare.problem)[0], bare.shots), targets=(), plan=bare
    )
    earlier = (
        core.EarlierCourse(delivered=given, to_present=shifted, fractions=3, date=date(2025, 1, 2), series=2),
        core.EarlierCourse(delivered=own, to_present=shifted, fractions=1),
    )
    placed = tuple(replace(each, date=None, series=None) for each in earlier)  # all that a plan keeps
    spared = replace(a.problem.avoid[0], summed_limit=core.SummedLimit(54, 3))
    a = replace(
        a, problem=replace(a.problem, avoid=(spared,), earlier=placed).with_settings(recovery_percent=25)
    )
    return replace(
        case, earlier=earlier, series=series, prescription=prescription, plans=(a, fixed, c, owned)
    )


if __name__ == "__main__":
    core.save_case(newest_case(), Path(__file__).parents[1] / f"core/casefile/format-{FORMAT}.shotplan")

"""Visits whose lesions are balls at known places."""

from datetime import date

import numpy as np

from core.case.identity import Identity
from core.case.snapshot import Case
from core.geometry import Grid
from core.history import FollowUp, Visit, with_visits
from core.imaging.image import Series
from core.structures.mask import Mask
from core.structures.structure import Role, Structure

PATIENT = Identity(patient_name="Doe^Jane", patient_id="7", frame_of_reference_uid="1.2.3")


def ball(center_mm, diameter_mm, name="Met"):
    grid = Grid.from_box(
        np.subtract(center_mm, diameter_mm), np.add(center_mm, diameter_mm), diameter_mm / 20
    )
    cells = np.linalg.norm(grid.points_mm() - center_mm, axis=-1) < diameter_mm / 2
    return Structure(name=name, role=Role.TARGET, region=Mask.from_cells(grid, np.zeros(3, int), cells))


def visit(month, lesions, *, image=None, identity=PATIENT):
    """A lesion is a structure, or a centre and a diameter."""
    structures = tuple(
        each if isinstance(each, Structure) else ball(*each, f"Met {n}") for n, each in enumerate(lesions, 1)
    )
    grid = image.grid if image else Grid.from_box((-90,) * 3, (90,) * 3, 1.0)
    case = Case(grid=grid, series=(Series(image),) if image else (), structures=structures, identity=identity)
    return Visit(name=f"month {month}", case=case, date=date(2026, month, 1) if month else None)


def followed(*visits):
    """A visit is a `Visit`, or its lesions."""
    made = [each if isinstance(each, Visit) else visit(n, each) for n, each in enumerate(visits, 1)]
    return with_visits(FollowUp(), made)


def statuses(record):
    return [[seen.status.value for seen in lesion.sightings] for lesion in record.lesions]

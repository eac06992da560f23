"""Heads to plant lesions in, for fitting and measuring Find candidates."""

from dataclasses import dataclass, replace

import numpy as np

import core
from core.anatomy.brain import brain_alone
from core.demo.phantom import cached_demo
from core.geometry import Grid
from core.support.work import ignore_progress, never

# By name: its path in the data, how many slices are averaged into one, and a click in its own lesion.
HEADS = {
    "schwannoma, 1.5 mm": ("vs-seg-001", 1, None),
    "schwannoma, 3 mm": ("vs-seg-001", 2, None),
    "schwannoma, 4.5 mm": ("vs-seg-001", 3, None),
    "no contrast, 2 mm": ("scanners/mr-siemens-xa30-enhanced", 1, None),
    "visit 1, stripped": ("follow-up/2020-01-07", 1, None),
    "visit 2, stripped": ("follow-up/2020-05-20", 1, None),
    "visit 3, stripped": ("follow-up/2020-11-10", 1, None),
    "visit 1, 4.4 mm": ("follow-up/as-scanned/mr-2020-01-07.nii.gz", 1, (29.5, 40.8, 47.1)),
    "visit 2, 4.4 mm": ("follow-up/as-scanned/mr-2020-05-20.nii.gz", 1, (30.3, 39.3, 49.0)),
}


@dataclass
class PlainHead:
    image: object
    brain: object
    lesions: list  # its own, as regions

    @classmethod
    def of_demo(cls):
        """Its white matter is far brighter than its grey, and lies in round islands."""
        case = core.open_case([cached_demo("metastases")])
        lesions = [each.region for each in case.structures if each.role == "target"]
        return cls(case.image, case.structure("Brain").region, lesions)

    @classmethod
    def named(cls, data, name):
        path, count, click_mm = HEADS[name]
        case = core.open_case([data / path])
        lesions = [each.region for each in case.structures if each.role == "target"]
        if click_mm:
            lesions = [core.outline_lesion(case, click_mm).region]
        image = with_thicker_slices(case.image.averaged(0.9), count)
        return cls(image, brain_alone(case.image, (), ignore_progress, never), lesions)


def with_thicker_slices(image, count):
    values = image.values[: len(image.values) // count * count]
    values = values.reshape(-1, count, *values.shape[1:]).mean(1, np.float32)
    origin_mm, steps_mm = image.grid.to_patient(((count - 1) / 2, 0, 0)), image.grid.steps_mm
    return replace(
        image, values=values, grid=Grid.from_steps(values.shape, origin_mm, steps_mm * [[count], [1], [1]])
    )

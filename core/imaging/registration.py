"""Rigid registration of a second series. A motion is a 4 x 4 transform of patient coordinates."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from core.errors import InputError
from core.geometry import Floats
from core.imaging.image import Image
from core.support.work import CancelCheck, Progress, ProgressCallback, ignore_progress, never, stop_if

# Coarse to fine: the voxel size, the most samples, and the first step, in mm.
_LEVELS = ((6.0, 20_000, 4.0), (3.0, 40_000, 1.0), (1.5, 80_000, 0.3))
_ITERATIONS = 120
_HEAD_RADIUS_MM = 70.0  # turns an angle into the distance that it moves tissue


def motion_of(shift_mm: ArrayLike, angles_deg: ArrayLike, pivot_mm: ArrayLike) -> Floats:
    """Turns about the patient's x, y and z axes through the pivot, and then shifts."""
    motion = np.eye(4)
    motion[:3, :3] = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    motion[:3, 3] = np.add(shift_mm, pivot_mm) - motion[:3, :3] @ np.asarray(pivot_mm, float)
    return motion


def shift_and_angles(motion: Floats, pivot_mm: ArrayLike) -> tuple[Floats, Floats]:
    """The reverse of `motion_of`."""
    pivot = np.asarray(pivot_mm, float)
    angles = Rotation.from_matrix(motion[:3, :3]).as_euler("xyz", degrees=True)
    return motion[:3, :3] @ pivot + motion[:3, 3] - pivot, angles


def register(
    fixed: Image,
    moving: Image,
    *,
    start: Floats | None = None,
    progress: ProgressCallback = ignore_progress,
    cancelled: CancelCheck = never,
) -> Floats:
    """The motion that carries `moving` onto `fixed`, by mutual information."""
    import SimpleITK  # it takes a quarter of a second to load, and most cases never need it

    sitk: Any = SimpleITK
    candidates = [np.eye(4) if start is None else start]
    for number, (voxel_mm, samples, step_mm) in enumerate(_LEVELS):
        progress(Progress(number / len(_LEVELS), "Registering"))
        coarse = [image.averaged(voxel_mm) for image in (fixed, moving)]
        pivot_mm = _center_of_mass(coarse[0])
        if number == 0 and start is None:
            # Scanners' origins may be far apart, so the heads' centres give a second place to start from.
            candidates.append(motion_of(pivot_mm - _center_of_mass(coarse[1]), (0, 0, 0), pivot_mm))
        volumes = [_as_itk(sitk, image) for image in coarse]
        found = []
        for motion in candidates:
            found += _descend(sitk, volumes, motion, pivot_mm, samples, step_mm, cancelled)
            stop_if(cancelled)
        if not found:
            raise InputError("The two series cannot be registered: they hardly overlap, or one is blank.")
        candidates = [min(found, key=lambda each: each[0])[1]]
    return candidates[0]


def _center_of_mass(image: Image) -> Floats:
    return image.grid.to_patient(np.argwhere(image.values >= image.values.mean()).mean(0))


def _as_itk(sitk: Any, image: Image) -> Any:
    # Dense bone, metal and padding would crowd all soft tissue into a few bins.
    lowest, highest = np.percentile(image.values, [0.5, 99.5])
    if image.modality == "CT":
        lowest = max(lowest, -1000.0)
    volume = sitk.GetImageFromArray(np.clip(image.values, lowest, highest).astype(np.float32))
    volume.SetOrigin(image.grid.origin_mm.tolist())
    volume.SetSpacing(image.grid.spacing_mm[::-1].tolist())
    volume.SetDirection(image.grid.directions[::-1].T.ravel().tolist())
    return volume


def _descend(
    sitk: Any,
    volumes: list[Any],
    motion: Floats,
    pivot_mm: Floats,
    samples: int,
    step_mm: float,
    cancelled: CancelCheck,
) -> list[tuple[float, Floats]]:
    """The metric and the motion where it ends, or nothing if the images do not overlap from this start."""
    back = np.linalg.inv(motion)  # ITK maps fixed points to moving ones
    transform = sitk.Euler3DTransform()
    transform.SetCenter(pivot_mm.tolist())
    transform.SetMatrix(back[:3, :3].ravel().tolist(), 1e-6)
    transform.SetTranslation(shift_and_angles(back, pivot_mm)[0].tolist())
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsMattesMutualInformation(48)
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(1.0, samples / volumes[0].GetNumberOfPixels()), 1)
    method.SetMetricUseMovingImageGradientFilter(False)
    method.SetMetricUseFixedImageGradientFilter(False)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(step_mm, step_mm / 100, _ITERATIONS, 0.7, 1e-10)
    method.SetOptimizerScales([_HEAD_RADIUS_MM**2] * 3 + [1.0] * 3)
    method.SetInitialTransform(transform, inPlace=True)
    method.AddCommand(sitk.sitkIterationEvent, lambda: cancelled() and method.StopRegistration())
    try:
        method.Execute(*volumes)
    except RuntimeError:
        return []
    back[:3, :3] = np.reshape(transform.GetMatrix(), (3, 3))
    back[:3, 3] = transform.TransformPoint((0.0, 0.0, 0.0))
    return [(method.GetMetricValue(), np.linalg.inv(back))]

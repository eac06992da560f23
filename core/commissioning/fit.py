"""A least-squares fit of each collimator's beam to its profiles.

The unknowns are the beam's values of docs/dose-model.md, and a shift and a scale for each profile. What is
minimised is the sum of a robust loss of (model - data) / tolerance. The tolerance is a fixed share of the
peak near the shot, and a share of the local dose far from it, so that scatter of 0.1% counts. It is never
under the data's own noise.

A group of values is fitted only if the profiles reach the region that shows it, and if that fits them
significantly better than the old values do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from core.commissioning.profiles import AXES, Profile, half_maximum_points_mm
from core.dose.machine import Collimator, Machine
from core.geometry import Floats
from core.notices import Code, Notice
from core.support.work import CancelCheck, Progress, ProgressCallback, stop_if

NEAR_MM = 30.0  # errors are given within this distance of the centre
_NEAR_TOLERANCE, _FAR_TOLERANCE_SHARE, _LEAST_TOLERANCE = 0.0035, 0.5, 3e-5  # the first and last, of the peak
_LOSS_SCALE = 10.0  # tolerances
_STUBBORN_ERROR = (
    0.018  # of the peak: where the model misses by so much, a point counts double in the last fit
)
_POOR_RMS, _POOR_WORST = 0.02, 0.06  # of the peak; good measurements of an Icon come near these along z
_SIGNIFICANT = 16.0  # the fall in chi-square that chance exceeds once in 3,000 fits of two values
_MIRRORED_SHARE = 0.75  # of chi-square: what mirroring z must bring it under
_LEAST_VARIANCE = 1e-4  # in tolerances squared; data with no noise at all must not make rounding significant
_TAIL_SEEN_MM, _SCATTER_SEEN_MM = 3.0, 20.0  # beyond the 50% points: how far profiles must reach
_POINTS_BEYOND = 3
_NODES_MM = 12 * np.sinh(np.linspace(-2.5, 2.5, 201))  # 0.3 mm apart at the centre, and out to 72 mm
# Those of the machine file, but with scatter kept wide, where the tail cannot stand in for it.
_BOUNDS = {
    "radius_mm": (1.0, 20.0),
    "penumbra_mm": (0.5, 5.0),
    "tail_share": (0.0, 0.5),
    "tail_width_mm": (1.0, 25.0),
    "tilt_deg": (-9.0, 9.0),
    "scatter_share": (0.0, 0.1),
    "scatter_width_mm": (5.0, 60.0),
}
_GROUPS = {
    "scatter": ("scatter_share", "scatter_width_mm"),
    "tail": ("tail_share", "tail_width_mm"),
    "tilt": ("tilt_deg",),
}
_TAIL_STARTS = ((0.15, 0.8), (0.03, 2.0))  # a share, and a width in radii; the tail has a minimum near each
_SCATTER_START = {"scatter_share": 0.015, "scatter_width_mm": 15.0}


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfileFit:
    """A profile beside the fitted machine's. Doses are shares of the fitted machine's peak."""

    profile: Profile
    doses: Floats
    fitted: Floats  # at the profile's positions
    fitted_width_mm: float

    @property
    def errors(self) -> Floats:
        return self.fitted - self.doses

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self._near_errors**2)))

    @property
    def worst_error(self) -> float:
        return float(np.abs(self._near_errors).max())

    @property
    def is_poor(self) -> bool:
        steady = median_filter(self.errors, 3, mode="mirror")  # one stray reading is no poor fit
        rms = np.sqrt(np.mean(steady[np.abs(self.profile.positions_mm) <= NEAR_MM] ** 2))
        return bool(rms > _POOR_RMS or np.abs(steady).max() > _POOR_WORST)

    @property
    def _near_errors(self) -> Floats:
        return self.errors[np.abs(self.profile.positions_mm) <= NEAR_MM]


@dataclass(frozen=True, eq=False, kw_only=True)
class Commissioning:
    """A machine that was fitted to profiles.

    Attributes:
        machine: The fitted machine.
        base: The machine that the fit started from.
        fits: Each profile beside the fitted machine's.
        notices: What was passed over, what kept its old value, and where the fit is poor.
    """

    machine: Machine
    base: Machine
    fits: tuple[ProfileFit, ...]
    notices: tuple[Notice, ...]

    @property
    def error_rows(self) -> list[list[str]]:
        """A table of each profile's widths and errors, with its headings first."""
        return [
            ["Profile", "Points", "FWHM, mm", "Fitted, mm", "RMS error, %", "Worst, %"],
            *(
                [
                    fit.profile.label,
                    str(len(fit.doses)),
                    *(f"{width_mm:.2f}" for width_mm in (fit.profile.width_mm, fit.fitted_width_mm)),
                    *(f"{100 * error:.2f}" for error in (fit.rms_error, fit.worst_error)),
                ]
                for fit in self.fits
            ),
        ]


def fit_collimators(
    base: Machine, profiles: Sequence[Profile], progress: ProgressCallback, cancelled: CancelCheck
) -> tuple[list[Collimator], list[ProfileFit], list[Notice]]:
    """Return every collimator of the machine, fitted if it has profiles, with the fits and their notices."""
    problems, notices = _facing_problems(base, profiles, cancelled)
    collimators, fits = [], list[ProfileFit]()
    for number, old in enumerate(base.collimators):
        subject = f"{old.size_mm} mm"
        progress(Progress(number / len(base.collimators), f"Fitting the {subject} collimator"))
        if not (problem := problems.get(old.size_mm)):
            text = f"The {subject} collimator keeps all its old values, since it has no profile."
            collimators.append(old)
            notices.append(Notice(Code.FIT_VALUE_KEPT, subject, text))
            continue
        solution, kept = problem.solve()
        collimators.append(solution.collimator)
        fits += problem.profile_fits(solution)
        if kept:
            parts = "; ".join(f"its {group}, since {cause}" for group, cause in kept.items())
            text = f"The {subject} collimator keeps the old values of {parts}."
            notices.append(Notice(Code.FIT_VALUE_KEPT, subject, text))
    text = (
        "The output factors, the attenuation and the rings keep their old values, since profiles omit them."
    )
    notices.append(Notice(Code.FIT_VALUE_KEPT, "output factors", text))
    return collimators, fits, [*notices, *_poor_fit_notices(fits)]


def axis_profile(machine: Machine, collimator: Collimator, axis: str, positions_mm: Floats) -> Floats:
    """Return a shot's dose along an axis at the centre of the sphere, relative to that at its centre."""
    cosines, shares = _cosines(machine, collimator.size_mm, collimator.tilt_deg, axis)
    toward_mm = np.outer(positions_mm, cosines)
    divergence = machine.source_distance_mm / (machine.source_distance_mm - toward_mm)
    off_axis_mm = divergence * np.outer(np.abs(positions_mm), np.sqrt(1 - cosines**2))
    beams = collimator.profile(off_axis_mm) * divergence**2 * np.exp(machine.attenuation_per_mm * toward_mm)
    return np.einsum("pb,b->p", beams, shares)


@lru_cache(maxsize=16)
def _cosines(machine: Machine, size_mm: int, tilt_deg: float, axis: str) -> tuple[Floats, Floats]:
    """Return the distinct cosines between the sources and an axis, and the share of sources with each."""
    tilted = machine.collimator(size_mm).model_copy(update={"tilt_deg": tilt_deg})
    directions = machine.model_copy(update={"collimators": (tilted,)}).source_directions(size_mm)
    cosines, counts = np.unique(directions[:, AXES.index(axis)].round(12), return_counts=True)
    return cosines, counts / counts.sum()


class _Solution(NamedTuple):
    collimator: Collimator
    placings: Floats  # a row for each profile: its shift in mm, and its scale
    chi_square: float


class _CollimatorFit:
    """The fit of one collimator to its profiles."""

    def __init__(
        self, base: Machine, old: Collimator, profiles: Sequence[Profile], cancelled: CancelCheck
    ) -> None:
        self._base, self._old, self._profiles, self._cancelled = base, old, profiles, cancelled
        self._doses = np.concatenate([each.doses for each in profiles])
        self._tolerances = np.concatenate([_tolerances(each) for each in profiles])
        self._curves = lru_cache(maxsize=16)(self._new_curves)  # a step in a placing leaves the beam as it is

    @cached_property
    def first_fit(self) -> _Solution:
        """The fit that starts from the old values."""
        kept = dict(self._unseen_groups())
        return self._fit(self._start(kept), np.tile([0.0, 1.0], (len(self._profiles), 1)), kept)

    def solve(self) -> tuple[_Solution, dict[str, str]]:
        """Return the best fit, and the cause for each group of values that stays as it was."""
        kept = dict(self._unseen_groups())
        placings = self.first_fit.placings
        others = (self._fit(start, placings, kept) for start in self._other_starts(kept))
        best = min([self.first_fit, *others], key=lambda each: each.chi_square)
        variance = max(
            best.chi_square / max(len(self._doses) - placings.size - len(_BOUNDS), 1), _LEAST_VARIANCE
        )
        for group in [each for each in _GROUPS if each not in kept]:
            without = kept | {group: "a new value fits the profiles no better"}
            old_values = {name: getattr(self._old, name) for name in _GROUPS[group]}
            found = self._fit(best.collimator.model_copy(update=old_values), best.placings, without)
            if found.chi_square - best.chi_square < _SIGNIFICANT * variance:
                best, kept = found, without
        best = self._evened(best, kept)
        rounded = {name: float(f"{getattr(best.collimator, name):.4g}") for name in _free_names(kept)}
        return best._replace(collimator=Collimator.model_validate(self._old.model_dump() | rounded)), kept

    def profile_fits(self, solution: _Solution) -> Iterator[ProfileFit]:
        fine_mm = np.linspace(_NODES_MM[0], _NODES_MM[-1], 3001)
        for profile, curve, (shift_mm, scale) in zip(
            self._profiles, self._curves(solution.collimator), solution.placings, strict=True
        ):
            fine = curve(fine_mm)
            first_mm, last_mm = half_maximum_points_mm(fine_mm, fine) or (np.nan, np.nan)
            yield ProfileFit(
                profile=profile,
                doses=profile.doses / (scale * fine.max()),
                fitted=curve(profile.positions_mm + shift_mm) / fine.max(),
                fitted_width_mm=last_mm - first_mm,
            )

    def _unseen_groups(self) -> Iterator[tuple[str, str]]:
        beyond_mm = np.concatenate([np.abs(each.positions_mm) - each.width_mm / 2 for each in self._profiles])
        for group, reach_mm in (("scatter", _SCATTER_SEEN_MM), ("tail", _TAIL_SEEN_MM)):
            if np.count_nonzero(beyond_mm >= reach_mm) < _POINTS_BEYOND:
                yield group, f"that needs profiles that reach {reach_mm:g} mm beyond their 50% points"
        axes = {each.axis for each in self._profiles}
        if "z" not in axes or len(axes) == 1:
            yield "tilt", "that needs a profile along z and one along x or y"

    def _other_starts(self, kept: dict[str, str]) -> Iterator[Collimator]:
        start = self._start(kept)
        for share, radii in () if "tail" in kept else _TAIL_STARTS:
            yield start.model_copy(update={"tail_share": share, "tail_width_mm": radii * start.radius_mm})

    def _start(self, kept: dict[str, str]) -> Collimator:
        needs_scatter = "scatter" not in kept and not self._old.scatter_share
        return self._old.model_copy(update=_SCATTER_START) if needs_scatter else self._old

    def _evened(self, solution: _Solution, kept: dict[str, str]) -> _Solution:
        """Fit again with more weight where the model misses most, which trades little for the worst error."""
        errors = [median_filter(fit.errors, 5, mode="mirror") for fit in self.profile_fits(solution)]
        self._tolerances /= np.sqrt(
            1 + np.minimum(np.abs(np.concatenate(errors)) / _STUBBORN_ERROR, 1.5) ** 4
        )
        return self._fit(solution.collimator, solution.placings, kept)

    def _fit(self, start: Collimator, placings: Floats, kept: dict[str, str]) -> _Solution:
        names = _free_names(kept)

        def unpacked(x: Floats) -> tuple[Collimator, Floats]:
            values = dict(zip(names, x.tolist(), strict=False))
            return start.model_copy(update=values), x[len(names) :].reshape(-1, 2)

        def residuals(x: Floats) -> Floats:
            stop_if(self._cancelled)
            collimator, placings = unpacked(x)
            parts = zip(self._profiles, self._curves(collimator), placings, strict=True)
            model = [scale * curve(each.positions_mm + shift_mm) for each, curve, (shift_mm, scale) in parts]
            return (np.concatenate(model) - self._doses) / self._tolerances

        bounds = np.array([*(_BOUNDS[name] for name in names), *[(-3.0, 3.0), (0.5, 2.0)] * len(placings)]).T
        first = np.clip([*(getattr(start, name) for name in names), *placings.ravel()], *bounds)
        found = least_squares(
            residuals,
            first,
            bounds=tuple(bounds),
            loss="soft_l1",
            f_scale=_LOSS_SCALE,
            x_scale="jac",
            ftol=1e-5,
            max_nfev=60,
        )
        return _Solution(*unpacked(found.x), 2 * float(found.cost))

    def _new_curves(self, collimator: Collimator) -> list[CubicSpline]:
        return [
            CubicSpline(_NODES_MM, axis_profile(self._base, collimator, each.axis, _NODES_MM))
            for each in self._profiles
        ]


def _facing_problems(
    base: Machine, profiles: Sequence[Profile], cancelled: CancelCheck
) -> tuple[dict[int, _CollimatorFit], list[Notice]]:
    """Return each size's fit, with z mirrored if the table as a whole is clearly so, and a notice of that."""

    def problems(some: Sequence[Profile]) -> dict[int, _CollimatorFit]:
        by_size = {each.size_mm: [p for p in some if p.size_mm == each.size_mm] for each in some}
        return {
            size: _CollimatorFit(base, base.collimator(size), own, cancelled) for size, own in by_size.items()
        }

    given, mirrored = problems(profiles), problems([p.mirrored if p.axis == "z" else p for p in profiles])
    sizes_mm = [each.size_mm for each in profiles if each.axis == "z"]
    as_given, as_mirrored = (
        sum(each[size].first_fit.chi_square for size in sizes_mm) for each in (given, mirrored)
    )
    if as_mirrored >= min(_MIRRORED_SHARE * as_given, as_given - _SIGNIFICANT):
        return given, []
    text = (
        "The profiles along z are mirrored, since they fit far better with +z inferior. That is so in "
        "Leksell coordinates, or if the shot moved and the detector stayed."
    )
    return mirrored, [Notice(Code.MEASUREMENT_NOT_USED, "z", text)]


def _free_names(kept: dict[str, str]) -> list[str]:
    return [name for name in _BOUNDS if not any(name in _GROUPS[group] for group in kept)]


def _tolerances(profile: Profile) -> Floats:
    """Return the error that is expected at each point, from the model's shape and from the data's noise."""
    # Fourth differences take out the profile itself. Their median size is 5.64 standard deviations.
    roughness = np.abs(np.diff(profile.doses, 4))
    window = min(41, len(roughness))
    noise = np.pad(median_filter(roughness, window, mode="reflect"), 2, mode="edge") / 5.64
    noise = np.minimum(noise, max(_NEAR_TOLERANCE, 2 * float(np.median(noise))))  # sparse edges look rough
    local = np.maximum(median_filter(profile.doses, 5, mode="nearest"), 0)
    shape = np.minimum(_NEAR_TOLERANCE, _LEAST_TOLERANCE + _FAR_TOLERANCE_SHARE * local)
    return np.hypot(shape, 2 * noise)


def _poor_fit_notices(fits: Sequence[ProfileFit]) -> Iterator[Notice]:
    if poor := [fit for fit in fits if fit.is_poor]:
        errors = "; ".join(
            f"{fit.profile.label} by {100 * fit.rms_error:.1f}% rms "
            f"and {100 * np.abs(fit.errors).max():.1f}% at worst"
            for fit in poor
        )
        yield Notice(
            Code.FIT_POOR,
            "; ".join(fit.profile.label for fit in poor),
            f"The fitted machine misses these profiles: {errors}. Check the readings, and the unit that the "
            "fit starts from.",
        )

"""What the user has asked for. With a case's structures, it makes a problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from core.dose.machine import decayed_dose_rate
from core.dose.skin import Skin
from core.imaging.frame import Frame
from core.model.options import Options
from core.model.problem import DEFAULT_PRESCRIPTION_GY, Avoid, Problem, Target, VolumeLimit
from core.structures.structure import Role, Structure


@dataclass(frozen=True, kw_only=True)
class Aim:
    """For one structure: a target's dose, or a critical structure's limits."""

    included: bool = True
    dose_gy: float = DEFAULT_PRESCRIPTION_GY
    max_gy: float | None = None
    mean_gy: float | None = None
    volume_limits: tuple[VolumeLimit, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Prescription(Options):
    """It may be unfinished or inconsistent; `problem` checks it."""

    aims: Mapping[str, Aim] = field(default_factory=dict)  # by the structure's uid
    seed: int = 0
    use_skin: bool = True
    skin_uid: str | None = None  # of the structure that gives the skin; None for the usual rule
    # With both dates, the dose rate is that of the calibration, and decays until the treatment.
    calibrated_on: date | None = None
    treated_on: date | None = None

    def aim(self, structure: Structure) -> Aim:
        return self.aims.get(structure.uid, Aim())

    def with_aim(self, structure: Structure, **changes: Any) -> "Prescription":
        return replace(self, aims={**self.aims, structure.uid: replace(self.aim(structure), **changes)})

    @property
    def treatment_rate_gy_per_min(self) -> float:
        if self.calibrated_on and self.treated_on:
            return decayed_dose_rate(self.dose_rate_gy_per_min, self.calibrated_on, self.treated_on)
        return self.dose_rate_gy_per_min

    def problem(
        self, structures: Sequence[Structure], skin: Skin | None, frame: Frame | None = None
    ) -> Problem:
        """A critical structure that is still empty has nothing to avoid, and is passed over."""
        aims = [(structure, self.aim(structure)) for structure in structures if self.aim(structure).included]
        options = self.option_values()
        options["dose_rate_gy_per_min"] = self.treatment_rate_gy_per_min
        return Problem(
            **options,
            targets=tuple(Target(s, aim.dose_gy) for s, aim in aims if s.role is Role.TARGET),
            avoid=tuple(
                Avoid(s, max_gy=aim.max_gy, mean_gy=aim.mean_gy, volume_limits=aim.volume_limits)
                for s, aim in aims
                if s.role is Role.CRITICAL and not s.is_empty
            )
            + tuple(
                Avoid(s, volume_limits=aim.volume_limits)  # as on the brain, which holds the targets
                for s, aim in aims
                if s.role is Role.OTHER and aim.volume_limits and not s.is_empty
            ),
            skin=skin if self.use_skin else None,
            frame=frame,
        )

"""What a plan's files state, whatever their format. None stands for not stated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from core.dose.dose_grid import Dose
from core.dose.shot import Shot
from core.geometry import Point
from core.imaging.frame import Frame
from core.model.plan import ListedShot
from core.model.settings import Method
from core.notices import Notice


@dataclass(frozen=True)
class StatedTarget:
    name: str  # as the shots call it, which may be no structure's name
    dose_gy: float | None = None
    roi_number: int | None = None
    roi_name: str = ""  # that of its number, in the structure set that the plan refers to, if that is there
    margin_mm: float | None = None
    volumes_cc: tuple[float, float] | None = None  # with that margin, and without


@dataclass(frozen=True, kw_only=True)
class StatedShot:
    """A shot as a file gives it, with one of the two positions or both."""

    center_mm: Point | None
    leksell_mm: Point | None
    sizes_mm: tuple[int, ...]  # one, or one for each sector
    time_min: float
    gamma_deg: int | None
    target: str

    def as_shot(self, gamma_deg: int) -> Shot:
        assert self.center_mm
        shot = Shot(
            self.center_mm, max(self.sizes_mm), self.time_min, gamma_deg=gamma_deg, target=self.target
        )
        return shot.with_sectors(self.sizes_mm)


@dataclass(frozen=True, eq=False, kw_only=True)
class StatedPlan:
    """A plan as its files give it: either shots, or a dose with any shots that are listed beside it."""

    shots: tuple[StatedShot, ...] = ()
    dose: Dose | None = None
    listed_shots: tuple[ListedShot, ...] = ()
    targets: tuple[StatedTarget, ...] = ()
    dose_gy: float | None = None  # of targets with none of their own
    max_gy: float | None = None  # what a plan with no target is prescribed to
    unit: int | None = None
    machine_keys: Mapping[str, Any] = field(default_factory=dict)  # those of a machine file that it states
    dose_rate_gy_per_min: float | None = None
    fractions: int | None = None
    frame: Frame | None = None
    says_no_frame: bool = False
    has_leksell_columns: bool = False
    skin_from: str | None = None  # "image", a structure's name, or empty for no skin
    method: Method | None = None
    files: frozenset[Path] = frozenset()  # that were read
    notices: tuple[Notice, ...] = ()

    @property
    def centres_mm(self) -> dict[str, list[Point]]:
        """The shots' centres in patient coordinates, by the file's name for their target."""
        found: dict[str, list[Point]] = {}
        for shot in self.shots or self.listed_shots:
            found.setdefault(shot.target, []).extend(filter(None, [shot.center_mm]))
        return found

"""What the user has asked for. Flags, protocols, imported plans and the window all edit this one value."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from core.dose.machine import decayed_dose_rate
from core.model.course import SummedLimit
from core.model.problem import DEFAULT_PRESCRIPTION_GY, VolumeLimit
from core.model.protocol import Protocol
from core.model.settings import DeliverySettings, GoalSettings, SearchSettings, grouped_changes
from core.prescription.protocol_limits import protocol_limits
from core.structures.structure import Role, Structure

LIMIT_FIELDS = ("max_gy", "mean_gy", "volume_limits", "summed_limit")
AIM_FIELDS = frozenset({"included", "dose_gy", "margin_mm", *LIMIT_FIELDS})
_RATE_FIELDS = {"dose_rate_gy_per_min", "calibrated_on", "treated_on"}


@dataclass(frozen=True, kw_only=True)
class Aim:
    """What is asked for one structure: a dose if it is a target, and otherwise its limits."""

    included: bool = True
    dose_gy: float = DEFAULT_PRESCRIPTION_GY
    margin_mm: float | None = None  # None for the prescription's
    max_gy: float | None = None
    mean_gy: float | None = None
    volume_limits: tuple[VolumeLimit, ...] = ()
    summed_limit: SummedLimit | None = None
    stated: frozenset[str] = AIM_FIELDS  # the fields that the user gave; the others follow the protocol

    @property
    def has_limits(self) -> bool:
        return any(getattr(self, name) for name in LIMIT_FIELDS)

    @property
    def limits_dose(self) -> bool:
        """Whether it has any limit but those on volumes."""
        return bool(self.max_gy or self.mean_gy or self.summed_limit)


@dataclass(frozen=True, kw_only=True)
class Prescription:
    """Doses, limits and settings. They may be unfinished or inconsistent until a problem is built."""

    protocol: Protocol | None = None
    aims: Mapping[str, Aim] = field(default_factory=dict)  # by the structure's uid
    order: tuple[str, ...] = ()  # the uids of structures that come first in a problem, as flags named them
    goals: GoalSettings = field(default_factory=GoalSettings)
    delivery: DeliverySettings = field(default_factory=DeliverySettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    margin_mm: float = 0.0  # of each target that has none of its own
    seed: int = 0
    use_skin: bool = True
    skin_uid: str | None = None  # of the structure that gives the skin; None for the usual rule
    # With both dates, the dose rate is that of the calibration, and decays until the treatment.
    calibrated_on: date | None = None
    treated_on: date | None = None
    imported_rate_gy_per_min: float | None = None  # an imported plan's, in place of the decayed one

    def aim(self, structure: Structure) -> Aim:
        """Return what holds for a structure now: what the user gave, and the protocol's for the rest."""
        aim = self.usual_aim(structure)
        if own := self.aims.get(structure.uid):
            aim = replace(aim, stated=own.stated, **{name: getattr(own, name) for name in own.stated})
        if "included" not in aim.stated and aim.has_limits:
            return replace(aim, included=True)
        return aim

    def usual_aim(self, structure: Structure) -> Aim:
        """Return what a structure gets if the user gives nothing. A protocol spares only what it names."""
        if self.protocol is None:
            return Aim(stated=frozenset())
        if structure.role is Role.TARGET:
            return Aim(stated=frozenset(), dose_gy=self.protocol.dose_for(structure))
        if limits := protocol_limits(self.protocol, structure):
            return Aim(stated=frozenset(), **{name: getattr(limits, name) for name in LIMIT_FIELDS})
        return Aim(stated=frozenset(), included=structure.role is not Role.CRITICAL)

    def margin_mm_of(self, target: Structure) -> float:
        own_mm = self.aims.get(target.uid, Aim()).margin_mm
        return self.margin_mm if own_mm is None else own_mm

    def with_margin_for_all(self, margin_mm: float) -> "Prescription":
        """Return a copy with one margin for every target, also for those that had their own."""
        aims = {uid: replace(aim, margin_mm=None) for uid, aim in self.aims.items()}
        return replace(self, margin_mm=margin_mm, aims=aims)

    def takes_dose_limits(self, structure: Structure) -> bool:
        """Return whether a structure's maximum and mean can be limited, and not only its volumes."""
        if structure.role is not Role.OTHER:
            return structure.role is Role.CRITICAL
        usual = self.usual_aim(structure)
        return usual.limits_dose

    def with_aim(self, structure: Structure, **changes: Any) -> "Prescription":
        """Return a copy in which the user has given these fields of a structure's aim."""
        own = self.aims.get(structure.uid, Aim(stated=frozenset()))
        changed = replace(own, stated=own.stated | changes.keys(), **changes)
        return replace(self, aims={**self.aims, structure.uid: changed})

    def with_settings(self, **changes: Any) -> "Prescription":
        """Return a copy with these fields and these goal, delivery and search settings, each by its name."""
        if changes.keys() & _RATE_FIELDS:
            changes = {"imported_rate_gy_per_min": None, **changes}
        return replace(self, **grouped_changes(self, changes))

    def with_protocol(self, protocol: Protocol | None, structures: Iterable[Structure]) -> "Prescription":
        """Return a copy that follows a protocol, or none, also for structures that are added later.

        The protocol's doses and limits take the place of the user's. Limits on other structures are kept.
        With none, the present values stay, as the user's own.
        """
        if protocol is None:
            held = {each.uid: self.aim(each) for each in structures}
            stated = {uid: replace(aim, stated=AIM_FIELDS) for uid, aim in held.items()}
            return replace(self, protocol=None, aims={**self.aims, **stated})
        aims = dict(self.aims)
        for structure in (each for each in structures if each.uid in aims):
            own = aims[structure.uid]
            if structure.role is Role.TARGET:
                aims[structure.uid] = replace(own, stated=own.stated - {"dose_gy"})
            elif protocol_limits(protocol, structure):
                del aims[structure.uid]
        earlier = self.protocol.settings if self.protocol else {}
        withdrawn = {name: None for name, value in earlier.items() if vars(self.goals).get(name) == value}
        return self.with_settings(protocol=protocol, aims=aims, **withdrawn | protocol.settings)

    def with_treatment_rate(self, rate_gy_per_min: float) -> "Prescription":
        """Return a copy with a plan's own dose rate. Any calibration is kept, for the user to go back to."""
        if not (self.calibrated_on and self.treated_on):
            return self.with_settings(dose_rate_gy_per_min=rate_gy_per_min)
        calibrated = replace(self, imported_rate_gy_per_min=None)
        if self.calibrated_on <= self.treated_on and calibrated.treatment_rate_gy_per_min == rate_gy_per_min:
            return calibrated
        return replace(self, imported_rate_gy_per_min=rate_gy_per_min)

    @property
    def treatment_rate_gy_per_min(self) -> float:
        if self.imported_rate_gy_per_min:
            return self.imported_rate_gy_per_min
        if self.calibrated_on and self.treated_on:
            return decayed_dose_rate(self.delivery.dose_rate_gy_per_min, self.calibrated_on, self.treated_on)
        return self.delivery.dose_rate_gy_per_min

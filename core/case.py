"""One patient's image and structures."""

from dataclasses import dataclass, field, replace

from core.errors import InputError
from core.geometry import Grid
from core.image import Image
from core.structures.structure import Role, Structure


@dataclass(frozen=True, kw_only=True)
class Identity:
    """Whose data this is, and which study and coordinate system it belongs to."""

    patient_name: str = ""
    patient_id: str = ""
    birth_date: str = ""
    sex: str = ""
    study_uid: str = ""
    study_id: str = ""
    study_date: str = ""
    study_time: str = ""
    accession_number: str = ""
    frame_of_reference_uid: str = ""

    @property
    def patient_key(self) -> str:
        """Equal for the same patient. Systems write names differently, so the ID decides if there is one."""
        return (self.patient_id or self.patient_name).strip(" ^").casefold()

    @property
    def display_name(self) -> str:
        family, _, given = self.patient_name.split("=")[0].partition("^")
        parts = [part for part in (family, " ".join(given.replace("^", " ").split())) if part]
        return ", ".join(parts) or self.patient_name.strip("=^ ") or "Unnamed patient"


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """An immutable snapshot, safe to hand to a worker. Without an image, `grid` surrounds the structures."""

    grid: Grid
    image: Image | None = None
    structures: tuple[Structure, ...] = ()
    identity: Identity = field(default_factory=Identity)
    import_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self.image.warnings if self.image else ()) + self.import_warnings

    def structure(self, name: str) -> Structure:
        """By name, without regard to case."""
        for structure in self.structures:
            if structure.name.casefold() == name.strip().casefold():
                return structure
        names = ", ".join(structure.name for structure in self.structures)
        existing = f"The structures are: {names}." if names else "The case has no structures."
        raise InputError(f'There is no structure named "{name}". {existing}')

    def find(self, uid: str | None) -> Structure | None:
        return next((structure for structure in self.structures if structure.uid == uid), None)

    def with_role(self, role: Role) -> tuple[Structure, ...]:
        return tuple(structure for structure in self.structures if structure.role is role)

    def with_structure(self, changed: Structure) -> "Case":
        """Replaces the structure that has the same `uid`."""
        return replace(
            self, structures=tuple(changed if s.uid == changed.uid else s for s in self.structures)
        )

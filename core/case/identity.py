"""Whose data a case holds."""

from dataclasses import dataclass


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

    def shares_frame_with(self, other: "Identity") -> bool:
        return (
            bool(self.frame_of_reference_uid) and self.frame_of_reference_uid == other.frame_of_reference_uid
        )

    @property
    def display_name(self) -> str:
        family, _, given = self.patient_name.split("=")[0].partition("^")
        parts = [part for part in (family, " ".join(given.replace("^", " ").split())) if part]
        return ", ".join(parts) or self.patient_name.strip("=^ ") or "Unnamed patient"

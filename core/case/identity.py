"""Whose data a case holds."""

import re
import unicodedata
from dataclasses import dataclass

_MAX_ID_BYTES = 64  # an export has to cut a longer one, and is still the same patient's


@dataclass(frozen=True, kw_only=True)
class Identity:
    """Whose data this is, and which study and coordinate system it belongs to."""

    patient_name: str = ""
    patient_id: str = ""
    issuer: str = ""  # of the ID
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
        """The ID, or else the name. It is equal for the same patient, though two patients may share it."""
        key = (self.patient_id or self.patient_name).replace("\\", "/").encode(errors="replace")
        return key[:_MAX_ID_BYTES].decode(errors="ignore").strip(" ^").casefold()

    def conflicts_with(self, other: "Identity") -> list[str]:
        """Return the details that both give, and give differently."""
        dates = {re.sub(r"\D", "", each.birth_date) for each in (self, other)}
        differs = {
            "name": not _names_agree(self.patient_name, other.patient_name),
            "birth date": len(dates - {""}) > 1,
            "sex": {self.sex.upper(), other.sex.upper()} == {"M", "F"},
            "ID issuer": len({self.issuer.casefold(), other.issuer.casefold()} - {""}) > 1,
        }
        return [detail for detail, found in differs.items() if found]

    def is_same_patient(self, other: "Identity") -> bool:
        """Return whether both are one patient.

        The name or the sex may conflict, as after a marriage. A birth date or an issuer may conflict only
        within one study or frame of reference. Two conflicts mean two patients.
        """
        conflicts = self.conflicts_with(other)
        if self.patient_key != other.patient_key or len(conflicts) > 1:
            return False
        same_study = bool(self.study_uid) and self.study_uid == other.study_uid
        return conflicts in ([], ["name"], ["sex"]) or same_study or self.shares_frame_with(other)

    def shares_frame_with(self, other: "Identity") -> bool:
        return (
            bool(self.frame_of_reference_uid) and self.frame_of_reference_uid == other.frame_of_reference_uid
        )

    @property
    def display_name(self) -> str:
        family, _, given = self.patient_name.split("=")[0].partition("^")
        parts = [part for part in (family, " ".join(given.replace("^", " ").split())) if part]
        return ", ".join(parts) or self.patient_name.strip("=^ ") or "Unnamed patient"

    @property
    def summary(self) -> str:
        """The name, with enough details to tell two patients apart."""
        details = {"ID": self.patient_id, "from": self.issuer, "born": self.birth_date}
        given = " ".join(f"{label} {value}" for label, value in details.items() if value)
        return f"{self.display_name} ({given})" if given else self.display_name


def _names_agree(first: str, second: str) -> bool:
    """Return whether names can be one. Systems differ in order, case and accents, and shorten words."""

    def words(name: str) -> list[str]:
        bare = "".join(
            each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each)
        )
        return re.findall(r"[^\W_]+", bare.casefold())

    def is_short_for(word: str, whole: str) -> bool:
        return word == whole or (word.isalpha() and whole.startswith(word))

    fewer, more = sorted(map(words, (first, second)), key=len)
    return "".join(fewer) == "".join(more) or all(
        any(is_short_for(word, other) or is_short_for(other, word) for other in more) for word in fewer
    )

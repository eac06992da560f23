"""What lay among the files and was not used, so that nobody takes it for loaded."""

import re
from collections import defaultdict
from collections.abc import Sequence

from pydicom import uid

_MOST_NAMED = 3
_KINDS_BY_ENDING = {
    (".mha", ".mhd", ".mgz", ".mnc"): "neither NIfTI nor NRRD",
    (".zip",): "zip file, which opens only when it is itself given",
}
_KINDS_BY_MODALITY = {
    "RTDOSE": "RT dose",
    "RTPLAN": "RT plan",
    "RTIMAGE": "RT image",
}


class PassedOver:
    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, kind: str) -> None:
        self._names[kind].append(name)

    def add_object(self, name: str, modality: str, sop_class_uid: str) -> None:
        sop_class = uid.UID(sop_class_uid)
        class_name = sop_class.name.removesuffix(" Storage") if sop_class.keyword else ""
        self.add(name, _KINDS_BY_MODALITY.get(modality) or f"DICOM {class_name or modality or 'object'}")

    def add_if_of_interest(self, name: str) -> None:
        """For a file that is not DICOM. Notes, pictures and the like go unmentioned."""
        for endings, kind in _KINDS_BY_ENDING.items():
            if name.lower().endswith(endings):
                self.add(name, kind)

    @property
    def warnings(self) -> list[str]:
        """One, or none."""
        groups = [f"{some_of(names)} ({kind})" for kind, names in self._names.items()]
        return [f"Not used: {'; '.join(groups)}."] if groups else []


def without_rt_plan_files(warning: str) -> str:
    """For when the RT doses and plans are read after all. Empty if nothing else was passed over."""
    if not warning.startswith("Not used: "):
        return warning
    groups = re.findall(r"(.+?\))(?:; |\.$)", warning.removeprefix("Not used: "))
    kinds = tuple(f"({_KINDS_BY_MODALITY[modality]})" for modality in ("RTDOSE", "RTPLAN"))
    others = [group for group in groups if not group.endswith(kinds)]
    return warning if others == groups else f"Not used: {'; '.join(others)}." * bool(others)


def some_of(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)

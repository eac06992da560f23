"""The usual names of organs, in everyday spellings and in those of AAPM TG-263."""

import re
from typing import NamedTuple

# Each pattern is for a whole name, in lower case, with its side and all that is no letter taken out.
_SPELLINGS = {
    "brainstem": r"brainstem|bstem|truncuscerebri|hirnstamm|tronccerebral",
    "cochlea": r"cochleae?|cochleas|cochl?",
    "optic nerve": r"opt(ic|ical)?(nerve?|nrv|n)s?|(nerve?|nrv|n|nervus)optic(us)?|on|cnii",
    "optic chiasm": r"(opt(ic|ical)?)?chiasma?(optic(um)?)?",
    "optic tract": r"opt(ic)?tracts?|tractoptic",
    "lens": r"(eye)?lens(es)?",
    "eye": r"eyes?|eyeballs?|(eye)?globes?",
    "retina": r"retina[es]?",
    "lacrimal gland": r"lacrimal(glands?)?|gla?ndlacrimal",
    "pituitary": r"pituitary(gland)?|gla?ndpituitary|hypophysis",
    "hypothalamus": r"hypothalamus|hypothalmus",
    "hippocampus": r"hippocamp(us|i)",
    "spinal cord": r"spinalcord|cord|myelon",
}
_SIDES = {"l": "left", "lt": "left", "left": "left", "r": "right", "rt": "right", "right": "right"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_MARGIN_WORD = "prv"  # TG-263's mark of an organ with a margin
_SURROUNDING = re.compile(
    r"\*?((whole|normal|healthy).?)?(brain|body|skin|skull|external|head)([\s_-](?![\s_-]*stem).*)?",
    re.IGNORECASE,
)


class Organ(NamedTuple):
    kind: str
    side: str  # "left", "right" or empty


def organ_named(name: str) -> Organ | None:
    """Return the organ that a whole name stands for, such as "OpticNrv_L" or "left optic nerve"."""
    words = [word.lower() for word in _WORD.findall(name)]
    sides = {_SIDES[word] for word in words if word in _SIDES}
    letters = "".join(word for word in words if word not in _SIDES and word != _MARGIN_WORD)
    for kind, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, letters):
            return Organ(kind, sides.pop() if len(sides) == 1 else "")
    return None


def names_brain_or_body(name: str) -> bool:
    """Return whether a name is that of a structure which surrounds the targets, like "Brain-GTV"."""
    return bool(_SURROUNDING.fullmatch(name))

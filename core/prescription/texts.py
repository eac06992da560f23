"""Doses and limits as users write them, in flags and in the window's fields."""

import re
from collections.abc import Sequence

from core.errors import InputError
from core.model.problem import Avoid, VolumeLimit
from core.prescription.prescription import Aim

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*"
_GRAY = rf"{_NUMBER}(?:Gy)?\s*"
_VOLUME_LIMIT = rf"\s*V{_GRAY}={_NUMBER}(?:cc)?\s*"


def parse_dose_gy(text: str) -> float | None:
    """Return the dose in text such as "13" or "13 Gy"; None if it is no dose."""
    match = re.fullmatch(_GRAY, text, re.IGNORECASE)
    return float(match[1]) if match else None


def parse_limit(text: str) -> tuple[str | float, float] | None:
    """Return the kind and the bound in text like "max=15", "eqd2=54" or "V12=5", for `avoid_with`."""
    if match := re.fullmatch(rf"\s*(max|mean|eqd2|ab)\s*={_GRAY}", text, re.IGNORECASE):
        return match[1].lower(), float(match[2])
    if match := re.fullmatch(_VOLUME_LIMIT, text, re.IGNORECASE):
        return float(match[1]), float(match[2])
    return None


def parse_volume_limits(text: str) -> tuple[VolumeLimit, ...]:
    """Return the limits in text such as "V12=5, V10=8"."""
    limits = []
    for part in filter(None, map(str.strip, re.split(r"[,;:]", text))):
        if not (match := re.fullmatch(_VOLUME_LIMIT, part, re.IGNORECASE)):
            raise InputError(f'"{part}" is not a volume limit. For at most 5 cc at 12 Gy, write V12=5.')
        limits.append(VolumeLimit(gy=float(match[1]), cc=float(match[2])))
    return tuple(limits)


def volume_limits_text(limits: Sequence[VolumeLimit]) -> str:
    return ", ".join(f"V{each.gy:g}={each.cc:g}" for each in limits)


def limits_text(holder: Aim | Avoid) -> str:
    """Return all of a structure's limits for a sentence, like "max 15 Gy, V10 0.5 cc"."""
    parts = [f"{kind} {gy:g} Gy" for kind, gy in (("max", holder.max_gy), ("mean", holder.mean_gy)) if gy]
    parts += [f"V{each.gy:g} {each.cc:g} cc" for each in holder.volume_limits]
    if holder.summed_limit:
        parts.append(f"summed EQD2 {holder.summed_limit.eqd2_gy:g} Gy")
    return ", ".join(parts) or "no limit"

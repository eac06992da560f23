"""The one place where an older manifest becomes a newer one. Steps work on plain JSON, and never change."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from core.casefile.schema import FORMAT

Json = dict[str, Any]


def upgraded(manifest: Json) -> Json:
    """Bring a manifest to the newest format, in place and one format at a time."""
    for older in range(manifest["format"], FORMAT):
        _STEPS[older](manifest)
        manifest["format"] = older + 1
    return manifest


def _from_format_1(manifest: Json) -> None:
    new_options = {"max_time_min": None, "least_dose_percent": None, "fractions": 1, "gamma_deg": 90}
    manifest["frame"] = None
    manifest["prescription"] |= new_options | {"skin_uid": None}
    for aim in manifest["prescription"]["aims"].values():
        aim["volume_limits"] = []
    manifest["identity"]["issuer"] = ""
    second, motion = manifest.pop("second_image"), manifest.pop("registration")
    for image in filter(None, (manifest["image"], second)):
        image["frame_of_reference_uid"] = ""
    series = {"image": second, "motion": motion, "structures": [], "gives_skin": False}
    manifest["other_series"] = [series] if second else []
    for region in manifest["regions"]:
        if region["kind"] == "contours":
            region["faces_mm"] = _format_1_faces(region["heights_mm"], region.pop("layer_mm"))
    names = {each["name"].casefold() for each in manifest["structures"]}
    if manifest["plans"] and manifest["skin"] is None and names & {"skin", "body", "external", "*skull"}:
        # Its plans were made with no skin, and would go out of date now that an outline gives one.
        manifest["prescription"]["use_skin"] = False
    structures = list(manifest["structures"])
    for plan in manifest["plans"]:
        structures += [each for each, *_ in (*plan["targets"], *plan["avoid"])]
    for structure in structures:
        structure |= {"imported": None, "automatic": False, "caution": ""}
    for skin in manifest["skins"]:
        skin |= {"outline_name": "", "outline_region": None}
    for plan in manifest["plans"]:
        plan["options"] |= new_options
        plan["frame"] = None
        plan["targets"] = [{"structure": each, "prescription_gy": gy} for each, gy in plan["targets"]]
        plan["avoid"] = [
            {"structure": each, "max_gy": max_gy, "mean_gy": mean_gy, "volume_limits": []}
            for each, max_gy, mean_gy in plan["avoid"]
        ]
        for step in plan["history"]:
            if "spheres" in step:
                step |= {"kind": "packing", **step.pop("figures")}
            else:
                step |= {"kind": "dose", "v12_cc": None}
        for holder in (plan, *plan["history"]):
            for shot in holder.get("shots", ()):
                shot |= {"target": "", "gamma_deg": 90}


def _format_1_faces(heights_mm: list[float], layer_mm: float) -> list[list[float]]:
    """Return the slabs of format 1: all of one thickness, but meeting halfway if within 5% of meeting."""
    faces = [[height - layer_mm / 2, height + layer_mm / 2] for height in heights_mm]
    for n, (lower, upper) in enumerate(pairwise(heights_mm)):
        if upper - lower < layer_mm * 1.05:
            faces[n][1] = faces[n + 1][0] = (lower + upper) / 2
    return faces


def _from_format_2(manifest: Json) -> None:
    def as_notices(texts: list[str]) -> list[Json]:
        return [{"code": "earlier-warning", "subject": "", "text": text} for text in texts]

    identity, first = manifest["identity"], manifest.pop("image")
    series = [each | {"study_uid": "", "date": ""} for each in manifest.pop("other_series")]
    if first:
        unmoved = [[float(row == column) for column in range(4)] for row in range(4)]
        study = {"study_uid": identity["study_uid"], "date": identity["study_date"]}
        series.insert(0, {"image": first, "motion": unmoved, "structures": [], "gives_skin": False, **study})
    manifest["series"] = series
    for holder in (*(each["image"] for each in series), *manifest["skins"]):
        holder["notices"] = as_notices(holder.pop("warnings"))
    manifest["import_notices"] = as_notices(manifest.pop("import_warnings"))
    prescription, plans = manifest["prescription"], manifest["plans"]
    prescription |= {"protocol": None, "order": [], "imported_rate_gy_per_min": None}
    for aim in prescription["aims"].values():
        aim["stated"] = ["included", "dose_gy", "max_gy", "mean_gy", "volume_limits"]
    for plan in plans:
        plan |= {"problem_notices": [], "origin_notices": []}
        plan["options"]["protocol"] = None
    if plans and not prescription["aims"] and prescription["isodose_range_percent"] == [40, 90]:
        # An export left the range of --isodose out of the prescription, where it now keeps a plan current.
        prescription["isodose_range_percent"] = plans[-1]["options"]["isodose_range_percent"]


_STEPS: dict[int, Callable[[Json], None]] = {1: _from_format_1, 2: _from_format_2}

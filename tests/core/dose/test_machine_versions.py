"""Which model of a machine an imported plan is recalculated with."""

import json
import pickle

import pytest

import core
from core.case.request import Request
from core.dose.machine import built_in_versions
from core.importing.plans.evaluation import with_imported_plan
from core.importing.plans.files import read_shots
from tests.support import shapes

NEWEST, OLDEST = built_in_versions(192)
FROM_FILE = NEWEST.model_copy()
OWN = NEWEST.model_copy(
    update={"name": "Ours", "collimators": OLDEST.collimators, "attenuation_per_mm": 0.006}
)
CASE = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0)))
ASSUMED, OVERRIDDEN = "machine-version-assumed", "plan-value-overridden"


def keys(machine):
    return machine.model_dump(mode="json", exclude_none=True)


def read(folder, stated, given=None, unit=192):
    shots = [{"center_mm": [0, 0, 0], "collimator_mm": 8, "time_min": 5}]
    (folder / "plan.json").write_text(json.dumps({"unit": unit, "machine": stated, "shots": shots}))
    request = Request.from_keywords(machine=given)
    record = with_imported_plan(CASE, read_shots(CASE, folder / "plan.json"), request)[1]
    return record.problem.delivery.machine, [n.code for n in record.origin_notices if n.subject == "machine"]


@pytest.mark.parametrize(
    ("stated", "given", "used", "codes"),
    [
        ({"name": OLDEST.name, "model_version": "1"}, None, OLDEST, []),  # as earlier releases wrote it
        ({"model_version": 1}, NEWEST, OLDEST, [ASSUMED]),  # --unit names no version
        ({"model_version": 1}, FROM_FILE, NEWEST, [OVERRIDDEN]),
        (keys(OLDEST), None, OLDEST, []),
        (keys(NEWEST), NEWEST, NEWEST, []),
        (keys(NEWEST), OLDEST, OLDEST, [OVERRIDDEN]),
        (keys(OWN), None, OWN, []),
        (keys(OWN), NEWEST, NEWEST, [OVERRIDDEN]),
        (None, None, NEWEST, [ASSUMED]),
        (None, NEWEST, NEWEST, [ASSUMED]),
        (None, OWN, OWN, []),
        ({"model_version": "9"}, None, NEWEST, [OVERRIDDEN]),
        ({"name": "Ours", "model_version": "1"}, None, NEWEST, [OVERRIDDEN]),
    ],
)
def test_the_machine_is_the_one_given_or_stated_and_any_other_has_a_notice(
    tmp_path, stated, given, used, codes
):
    assert read(tmp_path, stated, pickle.loads(pickle.dumps(given))) == (used, codes)  # as a batch passes it


def test_stated_values_count_over_a_stated_version_and_must_be_sound(tmp_path):
    machine, codes = read(tmp_path, {"collimators": keys(OLDEST)["collimators"]})
    assert (machine.collimators, codes) == (OLDEST.collimators, ["plan-files-doubtful"])
    fewer = keys(OWN) | {"rings": keys(OWN)["rings"][:2]}
    assert read(tmp_path, fewer, unit=80)[0].source_count == 80
    with pytest.raises(core.InputError, match="has 80 sources, and its unit 192"):
        read(tmp_path, fewer)
    with pytest.raises(core.InputError, match="scatter_share needs a scatter_width_mm"):
        read(tmp_path, {"collimators": [keys(OLDEST)["collimators"][1] | {"scatter_share": 0.01}]})

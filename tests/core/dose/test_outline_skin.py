from dataclasses import replace

import numpy as np
import pytest

import core
from core.dose.skin import Skin, skin_from_outline
from core.geometry import Grid
from core.planning.assessment import engine_for
from core.structures.structure import Role
from tests.support import shapes
from tests.support.reference_dose import depth_in_sphere

HEAD, SMALLER = (shapes.ball((0, 0, 0), radius_mm, 2.0) for radius_mm in (80, 70))
TARGET = shapes.structure(shapes.ball((0, 0, 60), 4))
FROM_IMAGE = Skin(np.ones((9, 9, 9), np.float32), Grid.from_box((-80,) * 3, (80,) * 3, 20.0))


def case_with(*outlines, **changes):
    structures = (shapes.structure(region, name, Role.OTHER) for name, region in outlines)
    return replace(shapes.case(TARGET, *structures), **changes)


@pytest.mark.parametrize("center", [(0, 0, 0), (10, -25, 55)])
def test_depths_are_those_of_the_outline(center):
    skin, directions = skin_from_outline(HEAD, "Skin"), core.built_in_machine(201).source_directions(8)
    errors = skin.depths_mm(center, directions) - [depth_in_sphere(80)(center, each) for each in directions]
    assert abs(errors.mean()) < 0.15
    assert np.abs(errors).max() < 1.2
    assert skin.volume_cc == pytest.approx(HEAD.volume_mm3 / 1000, rel=0.001)


@pytest.mark.parametrize(
    ("name", "image_skin", "wanted"),
    [("*Skull", None, "*Skull"), ("BODY", None, "BODY"), ("Brain", None, None), ("Skin", FROM_IMAGE, "")],
)
def test_an_outline_is_the_skin_unless_the_image_has_one(name, image_skin, wanted):
    skin = case_with((name, HEAD), skin=image_skin).problem().skin
    assert (skin and skin.outline_name) == wanted


def test_a_chosen_outline_wins_until_it_is_gone_or_the_skin_is_turned_off():
    case = case_with(("Head", HEAD), skin=FROM_IMAGE).with_skin_from("head")
    assert case.skin.outline is HEAD
    assert replace(case, structures=(TARGET,)).skin is FROM_IMAGE
    assert replace(case, prescription=replace(case.prescription, use_skin=False)).problem().skin is None


def test_a_plan_stays_current_through_saving_and_not_through_an_edit_of_the_outline(tmp_path):
    case = case_with(("Head", HEAD), skin=FROM_IMAGE)
    problem = replace(case.problem(), skin=case.with_skin_from("Head").skin)
    core.save_case(
        case.holding(core.PlanRecord(problem=problem, shots=(core.Shot((0, 0, 60), 8, 5),))),
        tmp_path / "a.shotplan",
    )
    opened = core.open_case([tmp_path / "a.shotplan"])
    assert opened.is_current(opened.plans[0])
    assert opened.image_skin.volume_cc == FROM_IMAGE.volume_cc
    edited = opened.with_structure(replace(opened.structure("Head"), region=SMALLER))
    assert edited.skin.outline is SMALLER
    assert not edited.is_current(opened.plans[0])


def test_a_target_outside_the_skin_does_not_take_it_from_the_others():
    targets = [core.Target(TARGET), shapes.target(shapes.ball((0, 100, 0), 4), "Stray")]
    engine, (warning,) = engine_for(core.Problem(targets=targets, skin=skin_from_outline(HEAD, "Skin")))
    assert warning.text.startswith('"Stray" lies outside the skin "Skin"')
    assert engine.central_rate(core.Shot((0, 100, 0), 18, 1)) == pytest.approx(3.0)
    assert engine.central_rate(core.Shot((0, 0, 60), 18, 1)) > 3.6

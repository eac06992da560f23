import csv
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypdf import PdfReader

import core
from core.display.sections import Orientation, Plane
from core.dose.skin import skin_from_outline
from core.planning.results import evaluate
from core.report import lettering, shaping, tables
from core.report.drawing import structure_pens
from core.report.pdf import write_report
from core.report.plan_json import plan_document, write_plan_json
from core.report.slices import slice_views
from core.structures.contours import ContourStack
from tests.support import shapes
from tests.support.sample_case import sample_case


def pages_of(case, plan, folder):
    write_report(case, plan, folder / "r.pdf")
    return [" ".join(each.extract_text().split()) for each in PdfReader(folder / "r.pdf").pages]


def named(target, patient="A^B", shots=1):
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0), target))
    case = replace(
        case, identity=replace(case.identity, patient_name=patient), import_warnings=("It was tilted.",)
    )
    return case, evaluate(
        core.PlanRecord(problem=case.problem(), shots=(core.Shot((0, 0, 0), 8, 0.13),) * shots)
    )


def test_the_report_has_the_figures_of_plan_json(planned, tmp_path):
    text, document = " ".join(pages_of(*planned, tmp_path)), plan_document(*planned)
    for key, (label, places) in tables.METRICS.items():
        assert f"{label} {document['metrics'][key]:.{places}f}" in text
    for number, shot in enumerate(document["shots"], 1):
        assert (
            "{} {:.1f} {:.1f} {:.1f} {} {:.2f}".format(
                number, *shot["center_mm"], shot["collimator_mm"], shot["time_min"]
            )
            in text
        )
    for wanted in (
        "SHOTPLAN-DEMO",
        "T1 with contrast",
        "model version 1",
        "seed 0",
        "mean <= 7 Gy",
        "Dose-volume",
        "each sampled at their own points",
    ):
        assert wanted in text


@pytest.mark.parametrize("name", ["<b>&$x^2$ _é", "Опухоль Ω", '<img src="x"/> (\\)', "腫瘍 1"])
def test_names_print_as_typed_and_every_page_has_the_notice(tmp_path, name):
    if lettering.printable(name) != name:
        pytest.skip("no installed font has these characters")
    patient = re.sub("[=^]", "", name)  # which part a person's name in DICOM
    pages = pages_of(*named(name, patient, shots=60), tmp_path)
    assert len(pages) >= 3
    assert all("Not a medical device" in each and patient in each for each in pages)
    assert all(
        f"Page {n} of {len(pages)}" in each and "Plan: Plan" in each for n, each in enumerate(pages, 1)
    )
    assert f"{name} 8.0 13 Gy" in pages[0]
    assert "It was tilted." in pages[0]


def test_joined_letters_are_shaped_and_run_from_the_right():
    alef, beh = "\N{ARABIC LETTER ALEF}", "\N{ARABIC LETTER BEH}"
    assert lettering.text_width(beh * 6, 10) < 0.6 * 6 * lettering.text_width(beh, 10)
    numbers = re.findall(r"(\S+) (\S+) [mlc]", shaping.shaped_outline(alef + beh * 3))
    x, y = np.array(numbers, float).T
    assert x[y.argmax()] > 0.8 * x.max()  # the tall first letter


def test_a_dose_after_a_name_from_the_right_stays_in_its_place():
    name = "\N{HEBREW LETTER ALEF}\N{HEBREW LETTER BET}"
    assert shaping.shaped_outline(f"x {name}: 13 Gy").startswith(shaping.shaped_outline(f"x {name}"))


@given(st.text("ab Wя<&", max_size=120), st.floats(20, 200))
def test_wrapping_keeps_every_letter_within_the_width(text, width):
    lines = lettering.wrapped(text, width, 9)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert max(lettering.text_width(line, 9) for line in lines) <= width


def test_texts_longer_than_a_page_are_printed_whole(tmp_path):
    case, plan = named("W" * 64, patient="Long " * 2500)
    pages = pages_of(replace(case, import_warnings=("word " * 3000,)), replace(plan, name="M" * 64), tmp_path)
    assert " ".join(pages).count("word") == 3000
    assert " ".join(pages).count("Long") >= 2500


def test_a_long_table_repeats_its_heading_and_loses_no_row(tmp_path):
    pages = [each for each in pages_of(*named("TV", shots=130), tmp_path) if "8 0.13" in each]
    assert len(pages) >= 3
    assert all("Shot x left y back z up" in each for each in pages)
    assert re.findall(r"(\d+) 0.0 0.0 0.0 8 0.13", " ".join(pages)) == [str(n) for n in range(1, 131)]


@pytest.fixture(scope="module")
def scattered():
    """Nine targets, of which the first is in two pieces and the last has no shot."""
    centers = [(x, y, 0) for x in (-24, 0, 24) for y in (-24, 0, 24)]
    pair = [ring for z in (0, 24) for ring in shapes.ellipsoid_rings((-24, -24, z), (2, 2, 2))]
    regions = [ContourStack.from_rings(pair), *(shapes.ball(center, 2, 1.0) for center in centers[1:])]
    case = shapes.case(*(shapes.structure(region, f"Met {n}") for n, region in enumerate(regions, 1)))
    shots = tuple(core.Shot(center, 8, 7.0) for center in [*centers[:-1], (-24, -24, 24)])
    plan = evaluate(core.PlanRecord(problem=case.problem(), shots=shots))
    return replace(case, import_warnings=("It was tilted.",)), plan


def test_many_targets_keep_the_first_page_and_each_get_a_section(scattered, tmp_path):
    first, *rest = pages_of(*scattered, tmp_path)
    for wanted in (
        "There are 10 lesions",
        "Met 9 4.0 13 Gy",
        "Met 9 covered by 13 Gy",
        "It was tilted.",
        "63.00",
    ):
        assert wanted in first
    sections = re.split(r"Target \d: ", " ".join(rest))[1:]
    assert [each.count("Sagittal") for each in sections] == [2] + [1] * 8
    assert [re.findall(r"(\d) \S+ \S+ \S+ 8 7.00", each) for each in sections] == [
        ["1", "9"],
        *([str(n)] for n in range(2, 9)),
        [],
    ]
    for goal in scattered[1].goals:
        assert f"{goal.text} {goal.outcome}" in sections[int(goal.structure[-1]) - 1]


def test_plan_json_gives_each_target_and_lesion_its_own_time_and_null_for_blanks(scattered, tmp_path):
    write_plan_json(*scattered, tmp_path / "plan.json")
    document = json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)
    first, *_, last = targets = document["targets"]
    assert [shot["target"] for shot in document["shots"]] == [f"Met {n}" for n in (*range(1, 9), 1)]
    assert [each["beam_on_min"] for each in targets] == [14, *[7] * 7, 0]
    assert {each["metrics"]["beam_on_min"] for each in targets} == {63}
    assert sorted((each["center_mm"], each["beam_on_min"]) for each in first["lesions"]) == [
        ([-24, -24, 0], 7),
        ([-24, -24, 24], 7),
    ]
    assert first["metrics"]["d99_9_percent"] == min(e["metrics"]["d99_9_percent"] for e in first["lesions"])
    assert [last["metrics"][key] for key in ("coverage", "paddick", "gradient_index")] == [0, 0, None]
    assert (document["skin"], document["whole_head"]["mean_gy"]) == (None, None)
    assert document["whole_head"]["max_gy"] >= max(each["dose_gy"]["max"] for each in document["structures"])


def test_a_figure_with_no_meaning_is_blank_in_every_table(scattered, tmp_path):
    plan = scattered[1]
    headings, *rows = tables.target_table(plan)
    last = dict(zip(headings, rows[-1], strict=True))
    assert (last["Shots"], last["Coverage"], last["Gradient"], last["Isodose, %"]) == ("0", "0.000", "", "")
    assert ["Met 9: Gradient index", "", "", ""] in tables.comparison_rows(plan, plan)
    assert dict(tables.total_rows(plan))["Mean in the head, Gy"] == ""
    assert not re.search(r"\bnan\b", " ".join(pages_of(*scattered, tmp_path)))


@pytest.mark.parametrize(("center", "is_used"), [((0, 0, 0), True), ((90, 0, 0), False)])
def test_plan_json_names_the_skin_only_if_the_dose_used_it(center, is_used):
    case, plan = named("TV", shots=40)
    problem = replace(plan.problem, skin=skin_from_outline(shapes.ball(center, 40, 1.0), "Body"))
    document = plan_document(case, evaluate(replace(plan.record, problem=problem)))
    expected = {"from": "Body", "volume_cc": pytest.approx(shapes.ball_mm3(40) / 1000, rel=0.01)}
    assert document["skin"] == (expected if is_used else None)


@pytest.mark.parametrize("rotation", [None, shapes.OBLIQUE])
def test_slices_put_image_outline_and_dose_in_the_same_true_place(rotation):
    """A bright ball, outlined, and a shot: each view's lines are taken back to the patient's axes."""
    on, center, spot = shapes.grid(rotation=rotation), np.array([3.0, -2, 1]), np.array([4.0, -1, 2])
    image = shapes.image(
        on, lambda points: 1000 * (np.linalg.norm(points - center - (7, 7, 7), axis=-1) < 12)
    )
    case = replace(shapes.case(shapes.structure(shapes.ball(center, 5)), on=on), image=image)
    plan = evaluate(core.PlanRecord(problem=case.problem(), shots=(core.Shot(tuple(spot), 8, 8.0),)))
    views = slice_views(case, plan, plan.problem.lesions[0], structure_pens(case, plan.problem))
    assert ["".join(view.edge_letters) for view in views] == ["RLAP", "RLSI", "APSI"]
    for view, orientation in zip(views, Orientation, strict=True):
        basis = Plane.from_grid(on, orientation).basis
        (outline,), _, (isodose,) = (lines for _, _, lines in view.layers)
        assert np.linalg.norm(outline - basis @ center, axis=1) == pytest.approx(5, abs=0.25)
        assert plan.dose.at(center + (isodose - basis @ center) @ basis) == pytest.approx(13, abs=0.3)
        rows, columns = np.nonzero(view.shades > view.shades.max() / 2)
        assert (
            np.sign(np.mean([columns, rows], axis=1) - len(view.shades) / 2) == np.sign(basis.sum(1))
        ).all()


def test_an_imported_dose_and_a_screen_picture_are_reported(tmp_path):
    case = sample_case()
    picture = np.full((30, 40, 3), 77, np.uint8)
    write_report(case, evaluate(case.plans[2]), tmp_path / "r.pdf", picture)
    pages = PdfReader(tmp_path / "r.pdf").pages
    text = " ".join(page.extract_text() for page in pages)
    assert "dose imported from another system" in text
    assert not re.search(r"Machine|\bnan\b|\binf\b|Time, min", text)
    assert (40, 30) in [each.image.size for page in pages for each in page.images]


def test_a_report_in_european_scripts_does_not_load_matplotlib(tmp_path):
    program = (
        "import sys, core.report.layout as l, pathlib\n"
        "l.write_pages([l.Heading('Опухоль é × Ω')], pathlib.Path(sys.argv[1]), patient='ab', plan='c')\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", program, tmp_path / "r.pdf"], check=True, cwd=Path(core.__path__[0]).parent
    )


def test_a_character_that_no_font_has_is_spelt_out():
    assert lettering.printable("a\U0010fff0\udcff\x07") == "a[U+10FFF0]\\xff[U+0007]"


def test_csv_files_keep_names_as_text(tmp_path):
    plan = named('=SUM(A1),"é"', shots=40)[1]
    tables.write_dvh_csv(plan, tmp_path / "dvh.csv")
    tables.write_shots_csv(plan, tmp_path / "shots.csv")
    heading, *rows = csv.reader((tmp_path / "dvh.csv").read_text("utf-8-sig").splitlines())
    assert heading == ["Dose, Gy", '\'=SUM(A1),"é"']
    assert dict(np.array(rows, float).tolist())[13.0] == pytest.approx(
        100 * plan.indices[0].coverage, abs=0.01
    )
    assert (tmp_path / "shots.csv").read_text("utf-8-sig").splitlines()[
        1
    ] == '1,0.0,0.0,0.0,8,0.13,"\'=SUM(A1),""é""",90,1,201,3,13'

import csv
from dataclasses import replace

import numpy as np
import pytest
from pypdf import PdfReader

import core
from core.export import export_report
from core.report import page, tables
from core.report.plan_json import plan_document
from tests.support import shapes


def pages_of(case, plan, folder):
    export_report(case, plan, folder / "r.pdf")
    return [" ".join(each.extract_text().split()) for each in PdfReader(folder / "r.pdf").pages]


def named(target, patient="A^B", shots=1):
    case = shapes.case(shapes.structure(shapes.ball((0, 0, 0), 4, 1.0), target))
    case = replace(
        case, identity=replace(case.identity, patient_name=patient), import_warnings=("It was tilted.",)
    )
    return case, core.evaluate(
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
    ):
        assert wanted in text


@pytest.mark.parametrize("name", ["<b>&$x^2$ _é", "Опухоль Ω", "_hidden", "腫瘍"])
def test_names_print_as_typed_and_every_page_has_the_notice(tmp_path, name):
    if page.printable(name)[0] != name:
        pytest.skip("no installed font has these characters")
    pages = pages_of(*named(name, name.replace("^", ""), shots=60), tmp_path)
    assert len(pages) >= 3
    assert all("Not a medical device" in each and name.replace("^", "") in each for each in pages)
    assert f"{name}: 13 Gy" in pages[0]
    assert "It was tilted." in pages[0]


def test_a_character_that_no_font_has_is_spelt_out():
    assert page.printable("a\U0010fff0")[0] == "a[U+10FFF0]"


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
    ] == '1,0.0,0.0,0.0,8,0.13,"\'=SUM(A1),""é"""'

"""The targets that have a margin, with it and without, as rows of text."""

from core.model.lesions import treated_cc
from core.model.plan import Plan
from core.report.tables import Rows, figure_text

MARGIN_HEADINGS = ["Target", "Margin, mm", "cc with", "cc without", "Covered with", "Covered without"]


def margin_rows(plan: Plan) -> Rows:
    return [
        [
            target.structure.name,
            f"{target.margin_mm:g}",
            *(figure_text(treated_cc(each), 3) for each in (target.structure, target.outline)),
            figure_text(plan.indices[number].coverage, 3),
            figure_text(plan.coverage_without_margin(number), 3),
        ]
        for number, target in enumerate(plan.problem.targets)
        if target.margin_mm
    ]

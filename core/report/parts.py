"""Small parts that several pages of the report are built from."""

from collections.abc import Iterator, Sequence

from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak, Flowable

from core.metrics.goals import Goal
from core.report import tables
from core.report.layout import (
    Heading,
    table,
)

WIDE_TABLE_SIZE = 7.5
_LONG_GOAL = 34  # characters; one that names a lesion is longer
_FIGURES_ACROSS = 4

Story = Iterator[Flowable]


def titled(title: str) -> Story:
    """Yield a heading that stays with the first few rows of a table that may be long."""
    yield CondPageBreak(28 * mm)
    yield Heading(title)


def goal_table(goals: Sequence[Goal]) -> Story:
    if goals:
        rows = [[goal.structure, goal.text, goal.outcome] for goal in goals]
        unmet = [number for number, goal in enumerate(goals) if not goal.met]
        name_mm = 32 if max(len(goal.text) for goal in goals) > _LONG_GOAL else 58
        yield table(rows, [name_mm, 113 - name_mm, 65], words=(0, 1, 2), alerts=unmet, size=WIDE_TABLE_SIZE)


def value_table(pairs: tables.Rows, *, across: int = _FIGURES_ACROSS) -> Flowable:
    """Return a table of labels and values, with so many pairs to a line."""
    cells = [cell for label, value in pairs for cell in (label, value, "")]
    cells += [""] * (-len(cells) % (3 * across))
    rows = [cells[first : first + 3 * across] for first in range(0, len(cells), 3 * across)]
    labels = range(0, 3 * across, 3)
    return table(rows, [178 / across - 17, 14, 3] * across, words=labels, labels=labels)

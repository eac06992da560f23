"""A plan's second check and its set-up error, for a terminal."""

from app.terminal.output import print_rows
from core import Plan, setup_error_of
from core.planning import SETUP_HEADINGS

_MAX_POINT_ROWS = 30


def print_checks(plan: Plan) -> None:
    if check := plan.dose_check:
        print(f"Second check: {check.summary}\n")
        rows = check.point_rows
        print_rows(rows if len(rows) <= _MAX_POINT_ROWS else rows[:3])  # plan.json has every shot
    if setup := setup_error_of(plan):
        print(setup.note, end="\n\n")
        print_rows([SETUP_HEADINGS, *setup.rows], left=2)

"""The one way in: which patient, study, series, structures and plans the files hold."""

from core.importing.additions import Addition, read_series, read_structures, with_added_series, with_addition
from core.importing.cases import adds_to, find, open_found, stripped_notices
from core.importing.choice import SourceChoice, choose_source
from core.importing.further_series import series_choices
from core.importing.plans.evaluation import with_imported_plan
from core.importing.plans.files import are_plan_files, read_any, read_doses, read_shots
from core.importing.plans.stated_plan import StatedPlan

__all__ = [
    "Addition",
    "SourceChoice",
    "StatedPlan",
    "adds_to",
    "are_plan_files",
    "choose_source",
    "find",
    "open_found",
    "read_any",
    "read_doses",
    "read_series",
    "read_shots",
    "read_structures",
    "series_choices",
    "stripped_notices",
    "with_added_series",
    "with_addition",
    "with_imported_plan",
]

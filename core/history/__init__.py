"""A patient's visits: where each lies, what it was given, and the lesions that are followed through them."""

from core.history.earlier import could_be_earlier, with_course_described, without_course
from core.history.export import FOLLOW_UP_FILES, export_follow_up
from core.history.lesions import FollowedLesion, Sighting, SightingStatus, VisitLesion
from core.history.pictures import FOLLOWED, OTHER_LESION, VisitSlice, lesion_strip, plane_through, visit_slice
from core.history.proposals import with_proposal_settled, with_proposals
from core.history.record import FollowUp, follow_up, with_visits
from core.history.tables import SIGHTING_HEADINGS, short_text, sighting_cells, summary_rows, treatment_text
from core.history.visits import Visit, open_visit, parsed_date, visit_of

__all__ = [
    "FOLLOWED",
    "FOLLOW_UP_FILES",
    "OTHER_LESION",
    "SIGHTING_HEADINGS",
    "FollowUp",
    "FollowedLesion",
    "Sighting",
    "SightingStatus",
    "Visit",
    "VisitLesion",
    "VisitSlice",
    "could_be_earlier",
    "export_follow_up",
    "follow_up",
    "lesion_strip",
    "open_visit",
    "parsed_date",
    "plane_through",
    "short_text",
    "sighting_cells",
    "summary_rows",
    "treatment_text",
    "visit_of",
    "visit_slice",
    "with_course_described",
    "with_proposal_settled",
    "with_proposals",
    "with_visits",
    "without_course",
]

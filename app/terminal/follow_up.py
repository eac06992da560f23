"""shotplan follow-up."""

from argparse import Namespace

from app.terminal.output import plain, print_notices, print_rows, progress_bar
from core import export_follow_up, follow_up
from core.history import FOLLOW_UP_FILES, SIGHTING_HEADINGS, sighting_cells
from core.support import readable


def run_follow_up(options: Namespace) -> None:
    with progress_bar() as progress:
        record = follow_up(options.visits, targets=options.target, progress=progress)
        export_follow_up(record, options.out)
    print(plain(record.identity.summary), end="\n\n")
    rows = [["Lesion", *SIGHTING_HEADINGS]]
    for lesion in record.lesions:
        for seen in lesion.sightings:
            name = f"{lesion.number} {seen.name}" if seen is lesion.sightings[0] else ""
            rows.append([name, *sighting_cells(record, lesion, seen)])
    print_rows(rows, left=4)
    print_notices(record.notices)
    print(f"{' and '.join(FOLLOW_UP_FILES)} are in {readable(options.out)}")

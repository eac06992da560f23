"""Writing a follow-up's files."""

from pathlib import Path

from core.history.record import FollowUp
from core.history.tables import csv_rows
from core.report.tables import write_csv
from core.support.files import PathLike, replacing_together
from core.support.work import CancelCheck, never

FOLLOW_UP_FILES = ("lesions.csv", "follow-up.pdf")


def export_follow_up(record: FollowUp, folder: PathLike, *, cancelled: CancelCheck = never) -> list[Path]:
    """Write lesions.csv and follow-up.pdf, and return their paths. Both are replaced, or neither is.

    Args:
        record: What `follow_up` returned.
        folder: Where the files go. It is made if need be.
        cancelled: Polled; once it is true, `Cancelled` is raised.

    Raises:
        InputError: A file cannot be written.
    """
    from core.history.report import write_follow_up_report  # ReportLab is slow to import

    paths = [Path(folder, name) for name in FOLLOW_UP_FILES]
    with replacing_together(paths) as (table_file, report_file):
        write_csv(table_file, csv_rows(record), always_marked=False)
        write_follow_up_report(record, report_file, cancelled)
    return paths

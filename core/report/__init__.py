"""A plan in words, tables and print."""

from core.report import tables
from core.report.margin_rows import MARGIN_HEADINGS, margin_rows
from core.report.plan_json import frame_document
from core.report.summed_rows import ALPHA_BETA, AT_LEAST_NOTE, summed_table, treated_rows
from core.report.tables import figure_text, write_dvh_csv, write_shots_csv

__all__ = [
    "ALPHA_BETA",
    "AT_LEAST_NOTE",
    "MARGIN_HEADINGS",
    "figure_text",
    "frame_document",
    "margin_rows",
    "summed_table",
    "tables",
    "treated_rows",
    "write_dvh_csv",
    "write_shots_csv",
]

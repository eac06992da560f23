"""The File menu."""

from collections.abc import Iterator
from functools import partial

from PySide6.QtWidgets import QWidget

from app.commands.command import Command
from app.needs import Needs
from app.workstation import Workstation


def file_menu(station: Workstation, needs: Needs, window: QWidget) -> Iterator[list[Command]]:
    opening, saving, idle = station.opening, station.saving, (needs.idle,)
    case, results = (needs.case, needs.idle), (needs.results, needs.idle)
    yield [
        Command("open", "Open DICOM folder…", opening.pick_folder, idle, ("Ctrl+O",), "folder-open-outline"),
        Command("open_files", "Open case or files…", opening.pick_files, idle, ("Ctrl+Shift+O",)),
        Command("open_as_images", "Open NIfTI or NRRD as images…", opening.pick_as_images, idle),
        Command("open_as_masks", "Open NIfTI or NRRD as masks…", opening.pick_as_masks, idle),
        Command("demo", "Open the demo", opening.open_demo, idle),
        Command(
            "demo_metastases", "Open the demo with metastases", partial(opening.open_demo, "metastases"), idle
        ),
    ]
    yield [
        Command(
            "add_series", "Add a series from a folder…", station.series.pick_folder, (needs.image, needs.idle)
        ),
        Command(
            "add_series_files",
            "Add a series from files…",
            station.series.pick_files,
            (needs.image, needs.idle),
        ),
        Command("add_structures", "Add structure sets or masks…", opening.pick_structures, case),
        Command("add_dose", "Import an RT dose…", opening.plans.pick_dose, case),
        Command("add_shots", "Import a list of shots…", opening.plans.pick_shots, case),
    ]
    yield [
        Command("save", "Save", saving.save, case, ("Ctrl+S",), "content-save-outline"),
        Command("save_as", "Save as…", saving.save_as, case, ("Ctrl+Shift+S",)),
    ]
    yield [
        Command(
            "export",
            "Export plan…",
            saving.export_plan,
            results,
            ("Ctrl+E",),
            "export",
            "DICOM-RT, report and case",
        ),
        Command(
            "export_anonymous",
            "Export plan without identity…",
            partial(saving.export_plan, anonymous=True),
            results,
        ),
        Command(
            "export_bare",
            "Export plan without identity or images…",
            partial(saving.export_plan, anonymous=True, images=False),
            results,
        ),
        Command(
            "export_report", "Export report…", saving.export_report, results, ("Ctrl+P",), "file-pdf-box"
        ),
        Command(
            "export_structures",
            "Export structures…",
            saving.export_structures,
            (needs.structures, needs.idle),
        ),
        Command("export_nifti", "Export structures, dose and skin as NIfTI…", saving.export_nifti, case),
        Command("export_shots", "Export shot table (CSV)…", saving.export_shots, results),
        Command("export_dvh", "Export DVH (CSV)…", saving.export_dvh, results),
        Command("export_picture", "Save 3D picture…", saving.export_picture, case),
    ]
    yield [
        Command("close_case", "Close case", opening.close_case, case, ("Ctrl+W",)),
        Command("quit", "Quit", window.close, keys=("Ctrl+Q",)),
    ]

"""The File menu."""

from collections.abc import Iterator
from functools import partial

from PySide6.QtWidgets import QWidget

from app.commands.command import Command
from app.needs import Needs
from app.workstation import Workstation


def file_menu(station: Workstation, needs: Needs, window: QWidget) -> Iterator[list[Command]]:
    opening, saving, series, idle = station.opening, station.saving, station.series, (needs.idle,)
    case, image = (needs.case, needs.idle), (needs.image, needs.idle)
    other, adding = partial(Command, submenu="Open other"), partial(Command, submenu="Add to the case")
    yield [
        Command("open", "Open DICOM folder…", opening.pick_folder, idle, ("Ctrl+O",), "folder-open-outline"),
        Command("open_files", "Open case or files…", opening.pick_files, idle, ("Ctrl+Shift+O",)),
        other("demo", "The demo", opening.open_demo, idle),
        other("demo_metastases", "The demo with metastases", partial(opening.open_demo, "metastases"), idle),
        other("demo_returning", "The demo of a returning patient", station.follow_up.open_demo),
        other("follow_up", "Visits, to follow their lesions…", station.follow_up.show),
        other("open_as_images", "Volumes as images, whatever their values…", opening.pick_as_images, idle),
        other("open_as_masks", "Volumes as masks, whatever their values…", opening.pick_as_masks, idle),
        adding("add_series", "A series from a folder…", series.pick_folder, image),
        adding("add_series_files", "A series from files…", series.pick_files, image),
        adding("add_structures", "Structure sets or masks…", opening.pick_structures, case),
        adding("add_dose", "An RT dose…", opening.plans.pick_dose, case),
        adding("add_shots", "A list of shots…", opening.plans.pick_shots, case),
        adding("add_earlier", "An earlier course from a case or files…", station.earlier.pick_files, case),
        adding("add_earlier_folder", "An earlier course from a folder…", station.earlier.pick_folder, case),
    ]
    yield [
        Command("save", "Save", saving.save, case, ("Ctrl+S",), "content-save-outline"),
        Command("save_as", "Save as…", saving.save_as, case, ("Ctrl+Shift+S",)),
        Command(
            "export",
            "Export…",
            station.exporting.export,
            (*case, station.exporting.obstacle),
            ("Ctrl+E", "Ctrl+P"),
            "export",
            "The report, DICOM-RT, tables and NIfTI",
        ),
        Command(
            "export_picture", "Save 3D picture…", station.exporting.export_picture, case, is_listed=False
        ),
    ]
    yield [
        Command("close_case", "Close case", opening.close_case, case, ("Ctrl+W",)),
        Command("quit", "Quit", window.close, keys=("Ctrl+Q",)),
    ]

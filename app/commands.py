"""Every command and its keys. Menus, toolbar, buttons and help are all built from this."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from PySide6.QtWidgets import QWidget

from app import dialogs, help_pages
from app.needs import Needs
from app.state.display import Fusion
from app.views.grid import ViewGrid
from app.workstation import Workstation
from core.structures import operations
from core.structures.structure import Role

Obstacle = Callable[[], str | None]  # why a command cannot run now, if it cannot
BRUSH_RANGE_MM = (0.5, 40.0)


@dataclass(frozen=True)
class Command:
    name: str
    text: str
    run: Callable[[], object]
    needs: tuple[Obstacle, ...] = ()
    keys: tuple[str, ...] = ()
    icon: str = ""
    tip: str = ""


Groups = list[list[Command]]  # a menu, with a line between groups


def menus(station: Workstation, window: QWidget, views: ViewGrid) -> dict[str, Groups]:
    needs = Needs(station)
    found = {
        "&File": list(_file(station, needs, window)),
        "&Edit": list(_edit(station, needs)),
        "&Tools": list(_tools(station, needs)),
        "&Structure": list(_structure(station, needs)),
        "F&rame": list(_frame(station, needs)),
        "&Plan": list(_plan(station, needs, window)),
        "&View": list(_view(station, needs, views)),
    }

    def show_keys() -> None:
        every = (command for groups in found.values() for group in groups for command in group)
        help_pages.show_shortcuts(window, [(each.text, each.keys[0]) for each in every if each.keys])

    about = Command("about", "About shotplan", partial(help_pages.show_about, window))
    return found | {"&Help": [[Command("shortcuts", "Keys and mouse", show_keys, keys=("F1",)), about]]}


def _file(station: Workstation, needs: Needs, window: QWidget) -> Iterator[list[Command]]:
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


def _edit(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
    session, toolbox = station.session, station.toolbox
    undoable = (needs.case, lambda: None if session.editor.undo_label else "There is nothing to undo.")
    redoable = (needs.case, lambda: None if session.editor.redo_label else "There is nothing to redo.")
    yield [
        Command("undo", "Undo", lambda: session.editor.undo(), undoable, ("Ctrl+Z",), "undo"),
        Command("redo", "Redo", lambda: session.editor.redo(), redoable, ("Ctrl+Shift+Z", "Ctrl+Y"), "redo"),
    ]
    yield [
        Command(
            "confirm",
            "Close outline, or accept proposal",
            toolbox.confirm,
            (needs.case,),
            ("Return", "Enter"),
        ),
        Command("escape", "Abandon, or put the tool down", toolbox.escape, (needs.case,), ("Esc",)),
    ]


def _tools(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
    def tool(name: str, text: str, key: str, icon: str, tip: str, need: Obstacle = needs.case) -> Command:
        return Command(f"tool_{name}", text, partial(station.toolbox.take, name), (need,), (key,), icon, tip)

    def resize_brush(factor: float) -> None:
        now_mm = station.contouring.pen.diameter_mm
        wanted_mm = round(2 * now_mm * factor) / 2
        wanted_mm += (wanted_mm == now_mm) * (0.5 if factor > 1 else -0.5)
        station.contouring.set_pen(diameter_mm=min(max(wanted_mm, BRUSH_RANGE_MM[0]), BRUSH_RANGE_MM[1]))

    yield [
        tool(
            "select", "Select", "0", "cursor-default-outline", "Click to move the crosshair or select a shot."
        ),
        tool("brush", "Brush", "1", "brush", "Drag to paint, and right-drag to erase."),
        tool("eraser", "Eraser", "2", "eraser", "Drag to erase."),
        tool(
            "outline", "Outline", "3", "lasso", "Drag around an area, or click its corners and press Enter."
        ),
        tool(
            "fill",
            "Fill",
            "4",
            "format-color-fill",
            "Click inside a closed outline. Right-click removes an island.",
        ),
        tool("lesion", "Find lesion", "5", "auto-fix", "Click in a lesion, or drag across it.", needs.image),
        tool("ruler", "Ruler", "6", "ruler", "Drag to measure."),
    ]
    yield [
        Command("smaller", "Smaller brush", partial(resize_brush, 0.8), (needs.case,), ("[",)),
        Command("larger", "Larger brush", partial(resize_brush, 1.25), (needs.case,), ("]",)),
    ]


def _structure(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
    session, drawing, one, drawn = (
        station.session,
        station.contouring,
        (needs.structure,),
        (needs.drawing, needs.idle),
    )

    def margin(sign: int) -> None:
        margin_mm = sign * drawing.pen.margin_mm
        drawing.apply("grow" if sign > 0 else "shrink", lambda mask: operations.with_margin(mask, margin_mm))

    def delete() -> None:
        if session.selected:
            session.editor.delete(session.selected.uid)

    def go_to() -> None:
        if session.selected:
            station.display.go_to(session.selected)

    yield [
        Command("new_target", "New target", partial(drawing.create, "Target", Role.TARGET), (needs.case,)),
        Command(
            "new_critical",
            "New critical structure",
            partial(drawing.create, "Critical", Role.CRITICAL),
            (needs.case,),
        ),
        Command("duplicate", "Duplicate", drawing.duplicate, one, icon="content-copy"),
        Command("delete", "Delete", delete, one, icon="delete-outline"),
        Command("delete_targets", "Delete all targets", drawing.delete_targets, (needs.targets,)),
        Command("go_to", "Go to structure", go_to, (needs.drawing,), ("G",), "crosshairs-gps"),
    ]
    yield [
        Command(
            "outline_anatomy",
            "Outline brain and brainstem",
            station.outlining.outline,
            (needs.image, needs.idle, station.outlining.obstacle),
            tip="From a T1 MRI. Outline any tumour first",
        ),
        Command(
            "accept_outline",
            "Accept the automatic outline",
            station.outlining.accept,
            (needs.structure, station.outlining.nothing_to_accept),
            tip="Once you have checked it on every slice",
        ),
    ]
    yield [
        Command("clear_slice", "Clear this slice", drawing.clear_slice, drawn, ("X",)),
        Command("copy_previous", "Copy the previous slice", partial(drawing.copy_slice, -1), drawn, ("C",)),
        Command("copy_next", "Copy the next slice", partial(drawing.copy_slice, 1), drawn, ("Shift+C",)),
        Command("interpolate", "Interpolate between slices", drawing.propose_interpolation, drawn, ("I",)),
    ]
    yield [
        Command("grow", "Grow by the margin", partial(margin, 1), drawn),
        Command("shrink", "Shrink by the margin", partial(margin, -1), drawn),
        Command("smooth", "Smooth", partial(drawing.apply, "smooth", operations.smoothed), drawn),
        Command("fill_holes", "Fill holes", drawing.fill_holes, drawn),
        Command(
            "keep_largest",
            "Keep the largest piece",
            partial(drawing.apply, "trim", operations.largest_piece),
            drawn,
        ),
        Command("split", "Split into lesions", drawing.split, drawn, tip="A target for each separate piece"),
    ]


def _frame(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
    framing, session = station.framing, station.session
    found = (lambda: None if framing.fit else "Find the frame first.",)
    sound = (*found, needs.idle, lambda: framing.fault or None)
    accepted = (needs.case, lambda: None if session.case.frame else "The case has no frame.")

    def marks() -> str | None:
        return None if session.case.frame and session.case.frame.marks else "This frame came with no marks."

    tip = "Fits the Leksell frame to the localiser's marks in the first series"
    yield [
        Command("find_frame", "Find the frame", framing.find, (needs.image, needs.idle), tip=tip),
        Command("accept_frame", "Accept the fit", framing.accept, sound),
        Command("discard_frame", "Discard the fit", framing.discard, found, tip="The case stays as it is"),
    ]
    yield [
        Command("review_frame", "Review the accepted fit", framing.review, (*accepted, marks)),
        Command("remove_frame", "Remove the frame", framing.remove, (*accepted, needs.idle)),
    ]


def _plan(station: Workstation, needs: Needs, window: QWidget) -> Iterator[list[Command]]:
    planning, task = station.planning, station.session.task
    ready, stored = (needs.problem, needs.idle), (needs.record, needs.idle)

    def rename() -> None:
        def put(name: str) -> None:
            with station.session.reporting():
                planning.rename(name)

        if record := station.review.record:
            dialogs.ask_text(window, "The plan's name:", record.name, put)

    yield [
        Command("plan", "Plan", planning.plan, ready, ("F5",), "play"),
        Command(
            "limits_first", "Plan again with limits first", partial(planning.plan, limits_first=True), ready
        ),
        Command(
            "alternatives",
            "Alternatives",
            planning.alternatives,
            ready,
            tip="Five plans, from the quickest to the one that spares most",
        ),
        Command(
            "match",
            "Plan at this plan's coverage and time",
            planning.match,
            (needs.problem, needs.results, needs.idle),
            tip="A new plan, compared with the one that is shown",
        ),
        Command(
            "cancel",
            "Cancel",
            task.cancel,
            (lambda: None if task.busy else "Nothing is running.",),
            ("Shift+F5",),
        ),
    ]
    yield [
        Command(
            "plan_target",
            "Plan this target again",
            planning.plan_target,
            (needs.record, *ready, needs.target, needs.unlocked_target),
            ("Ctrl+F5",),
            tip="The other targets keep their shots",
        ),
        Command(
            "lock_target",
            "Lock or unlock this target",
            planning.toggle_lock,
            (needs.target_shots,),
            ("L",),
            tip="Plan keeps a locked target's shots",
        ),
    ]
    yield [
        Command(
            "recalculate",
            "Recalculate",
            planning.recalculate,
            (needs.record, needs.problem_by_hand, needs.idle),
            tip="The same shots, judged afresh",
        ),
        Command(
            "weigh",
            "Optimise weights",
            partial(planning.refine, keep_positions=True),
            (needs.shots, needs.plan_with_target),
            tip="Keeps the positions",
        ),
        Command(
            "refine",
            "Refine",
            planning.refine,
            (needs.shots, needs.plan_with_target),
            tip="Starts from these shots, and keeps the locked ones",
        ),
    ]
    yield [
        Command(
            "plan_by_hand",
            "New plan by hand",
            planning.plan_by_hand,
            (needs.problem_by_hand, needs.idle),
            tip="One shot at the crosshair. It needs no target",
        ),
        Command(
            "add_shot",
            "Add a shot at the crosshair",
            planning.add_shot,
            (needs.room_for_shot,),
            ("Ins",),
            "plus",
        ),
        Command(
            "duplicate_shot",
            "Duplicate the shot",
            planning.duplicate_shot,
            (needs.shot,),
            ("Ctrl+D",),
            "content-copy",
        ),
        Command(
            "delete_shot", "Delete the shot", planning.delete_shot, (needs.shot,), ("Del",), "delete-outline"
        ),
        Command(
            "shot_earlier",
            "Give the shot earlier",
            partial(planning.reorder_shot, -1),
            (needs.shot,),
            ("Alt+Up",),
        ),
        Command(
            "shot_later",
            "Give the shot later",
            partial(planning.reorder_shot, 1),
            (needs.shot,),
            ("Alt+Down",),
        ),
    ]
    yield [
        Command("rename_plan", "Rename the plan…", rename, stored, icon="pencil-outline"),
        Command("duplicate_plan", "Duplicate the plan", planning.duplicate, stored, icon="content-copy"),
        Command("delete_plan", "Delete the plan", planning.delete, stored, icon="delete-outline"),
    ]


def _view(station: Workstation, needs: Needs, views: ViewGrid) -> Iterator[list[Command]]:
    display, review = station.display, station.review

    def swap() -> None:
        display.set(fusion=Fusion.SECOND if display.look.fusion is Fusion.FIRST else Fusion.FIRST)

    def coldest() -> None:
        if plan := review.plan:
            targets = [review.target] if review.target else plan.problem.targets
            worst = min(targets, key=lambda t: plan.dvhs[t.structure.name].min_gy / t.prescription_gy)
            display.move_crosshair(plan.dvhs[worst.structure.name].coldest_mm)

    def hottest() -> None:
        if review.plan:
            display.move_crosshair(review.plan.dose.hottest_mm)

    yield [
        Command(
            "fit",
            "Show everything",
            partial(display.framed.emit, None),
            (needs.case,),
            ("F",),
            "fit-to-screen-outline",
        ),
        Command("maximise", "Maximise or restore a view", views.toggle_maximised, (needs.case,), ("M",)),
        Command("swap", "Swap the first and the added series", swap, (needs.other_series,), ("S",)),
        Command(
            "register",
            "Register the added series",
            station.series.register_again,
            (needs.other_series, needs.idle),
        ),
        Command(
            "invert_registration",
            "Invert its registration",
            station.series.invert,
            (needs.other_series, needs.idle),
            tip="For a registration file that was written backwards",
        ),
        Command(
            "remove_series",
            "Remove the added series",
            station.series.remove,
            (needs.other_series, needs.idle),
            tip="Its structures stay",
        ),
    ]
    targets = (needs.targets,)
    yield [
        Command("next_target", "Next lesion", partial(station.tour.step, 1), targets, ("N",), "chevron-down"),
        Command(
            "previous_target",
            "Previous lesion",
            partial(station.tour.step, -1),
            targets,
            ("P",),
            "chevron-up",
        ),
        Command(
            "contact_sheet",
            "All lesions at once",
            lambda: display.set(contact_sheet=not display.look.contact_sheet),
            (lambda: None if display.look.contact_sheet else needs.targets(),),
            ("A",),
            "view-grid-outline",
            "A contact sheet in place of the views",
        ),
    ]
    yield [
        Command(
            "coldest",
            "Go to the coldest spot",
            coldest,
            (needs.results, needs.plan_with_target),
            tip="Of the selected target",
        ),
        Command("hottest", "Go to the hottest spot", hottest, (needs.results,), tip="Of the whole plan"),
    ]

"""The Structure menu."""

from collections.abc import Iterator
from functools import partial

from app.commands.command import Command
from app.needs import Needs
from app.workstation import Workstation
from core.structures import Role, operations


def structure_menu(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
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

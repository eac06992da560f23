"""The View menu."""

from collections.abc import Iterator
from functools import partial

from app.commands.command import Command
from app.needs import Needs
from app.state.display import Fusion
from app.views.grid import ViewGrid
from app.workstation import Workstation


def view_menu(station: Workstation, needs: Needs, views: ViewGrid) -> Iterator[list[Command]]:
    display, review = station.display, station.review

    def swap() -> None:
        display.set(fusion=Fusion.SECOND if display.look.fusion is Fusion.FIRST else Fusion.FIRST)

    def toggle_sheet(*, lightbox: bool) -> None:
        look = display.look
        is_shown = look.contact_sheet and look.lightbox == lightbox and not look.large_dvh
        display.set(contact_sheet=not is_shown, lightbox=lightbox, large_dvh=False)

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
            partial(toggle_sheet, lightbox=False),
            (lambda: None if display.look.contact_sheet else needs.targets(),),
            ("A",),
            "view-grid-outline",
            "A contact sheet in place of the views",
        ),
        Command(
            "lightbox",
            "Lightbox",
            partial(toggle_sheet, lightbox=True),
            (lambda: None if display.look.contact_sheet else needs.targets(),),
            ("B",),
            tip="Every slice through the selected target, and each organ's hottest slice",
        ),
        Command(
            "large_dvh",
            "Enlarge the DVH",
            lambda: display.set(large_dvh=not display.look.large_dvh),
            (needs.record,),
            ("H",),
            "arrow-expand",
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

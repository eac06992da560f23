"""The Plan menu."""

from collections.abc import Iterator
from functools import partial

from PySide6.QtWidgets import QWidget

from app import dialogs
from app.actions.commissioning import MachineFitting
from app.commands.command import Command
from app.needs import Needs
from app.state.review import PlanStatus
from app.state.settings import remembered
from app.workstation import Workstation


def plan_menu(station: Workstation, needs: Needs, window: QWidget) -> Iterator[list[Command]]:
    planning, task = station.planning, station.session.task
    ready, stored = (needs.problem, needs.idle), (needs.record, needs.idle)

    def rename() -> None:
        def put(name: str) -> None:
            with station.session.reporting():
                planning.rename(name)

        if record := station.review.record:
            dialogs.ask_text(window, "The plan's name:", record.name, put)

    def lock_or_unlock() -> None:
        def lock(name: str) -> None:
            with station.session.reporting():
                planning.lock(name)

        if (record := station.review.record) and record.lock:
            dialogs.ask(
                window,
                f"{record.lock.text}. Unlock {record.name}?",
                {"Unlock": planning.unlock, "Cancel": None},
            )
        else:
            name = str(remembered("user").get("name", ""))
            dialogs.ask_text(window, "Lock the plan and all that it was made from. Your name:", name, lock)

    def lockable() -> str | None:
        return None if station.review.record and station.review.record.lock else needs.results()

    def out_of_date() -> str | None:
        return None if station.review.shown.status is PlanStatus.STALE else "The plan is up to date."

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
            tip="The same shots, evaluated afresh",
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
        Command(
            "lock_plan",
            "Lock or unlock the plan…",
            lock_or_unlock,
            (*stored, lockable),
            ("Ctrl+L",),
            "lock-outline",
        ),
        Command(
            "restore_plan",
            "Go back to the plan's outlines and doses",
            planning.restore,
            (*stored, out_of_date),
        ),
        Command("rename_plan", "Rename the plan…", rename, stored, icon="pencil-outline"),
        Command("duplicate_plan", "Duplicate the plan", planning.duplicate, stored, icon="content-copy"),
        Command("delete_plan", "Delete the plan", planning.delete, stored, icon="delete-outline"),
    ]
    fitting = MachineFitting(window, station.session, station.planning.use_machine)
    tip = "Fits a machine file to your own dose profiles"
    yield [Command("commission", "Commission a machine…", fitting.start, (needs.idle,), tip=tip)]

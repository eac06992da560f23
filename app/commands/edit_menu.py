"""The Edit menu."""

from collections.abc import Iterator

from app.actions.offers import is_offering
from app.commands.command import Command
from app.needs import Needs
from app.state.settings import remember
from app.workstation import Workstation


def edit_menu(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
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
    looking = "Look for the frame and the brain on opening"
    yield [Command("offers", looking, lambda: remember("offers", enabled=not is_offering()))]

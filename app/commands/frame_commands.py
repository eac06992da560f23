"""The commands of the frame. They are buttons on the Images page, and in no menu."""

from collections.abc import Iterator
from functools import partial

from app.commands.command import Command
from app.needs import Needs
from app.workstation import Workstation


def frame_commands(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
    framing, session = station.framing, station.session
    found = (lambda: None if framing.fit else "Find the frame first.",)
    sound = (*found, needs.idle, lambda: framing.fault or None)
    accepted = (needs.case, lambda: None if session.case.frame else "The case has no frame.")

    def marks() -> str | None:
        return None if session.case.frame and session.case.frame.marks else "This frame came with no marks."

    button = partial(Command, is_listed=False)
    tip = "Fits the Leksell frame to the localiser's marks in the first series"
    yield [
        button("find_frame", "Find the frame", framing.find, (needs.image, needs.idle), tip=tip),
        button("accept_frame", "Accept the fit", framing.accept, sound),
        button("discard_frame", "Discard the fit", framing.discard, found, tip="The case stays as it is"),
    ]
    yield [
        button("review_frame", "Review the accepted fit", framing.review, (*accepted, marks)),
        button("remove_frame", "Remove the frame", framing.remove, (*accepted, needs.idle)),
    ]

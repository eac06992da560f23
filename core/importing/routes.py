"""Following the registrations that files state, from one frame of reference to another."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from core.case.identity import Identity
from core.geometry import Floats
from core.notices import Code, Notice
from core.sources.findings import Findings, Registration, missing_images


class Route(NamedTuple):
    motion: Floats
    inverse: Floats  # what it would be, had every file on the way been written backwards
    names: tuple[str, ...]


def routes_into(identity: Identity, registrations: Iterable[Registration]) -> dict[str, Route]:
    """Return the route from each other frame of reference: by the fewest, then the newest, files."""
    own = [each for each in registrations if each.from_frame and each.identity.is_same_patient(identity)]
    own.sort(key=lambda each: each.written, reverse=True)
    frames = [identity.frame_of_reference_uid]
    routes = {frames[0]: Route(np.eye(4), np.eye(4), ())}
    for frame in frames:  # which grows
        rest = routes[frame]
        for each in own:
            into, there, back = each.identity.frame_of_reference_uid, each.motion, np.linalg.inv(each.motion)
            for start, end, step, opposite in (
                (each.from_frame, into, there, back),
                (into, each.from_frame, back, there),
            ):
                if end == frame and start not in routes:
                    names = tuple(dict.fromkeys([each.name, *rest.names]))
                    routes[start] = Route(rest.motion @ step, rest.inverse @ opposite, names)
                    frames.append(start)
    return {frame: routes[frame] for frame in frames[1:]}


def unused_registrations(identity: Identity, found: Findings) -> Iterator[Notice]:
    """Yield a notice for each registration that places none of the series."""
    frames = {each.header.identity.frame_of_reference_uid for each in found.images if not each.problem}
    routes = routes_into(identity, found.registrations) if identity.frame_of_reference_uid in frames else {}
    used = {name for frame in frames & set(routes) for name in routes[frame].names}
    for each in (each for each in found.registrations if each.name not in used):
        if identity != Identity() and not each.identity.is_same_patient(identity):
            text = f"The registration {each.name} was not used: it belongs to another patient."
        elif {each.from_frame, each.identity.frame_of_reference_uid} <= frames:
            text = (
                f"The registration {each.name} was not used: it does not lead to the first series, "
                "or another does so that is no older."
            )
        else:
            text = missing_images(each)
        yield Notice(Code.REGISTRATION_NOT_USED, each.name, text)

"""The tool that leaves rulers and dose points in the case."""

import numpy as np
from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QPainter

from app.state.session import Session
from app.tools.pointing import Ruler
from app.tools.tool import Pointer
from app.views.annotations import draw_measurement
from core import Measurement
from core.display import Plane
from core.geometry import as_point
from core.structures import checked_name, unused_name

_DRAG_PIXELS = 4  # less is the wobble of a click


class Measuring(QObject):
    """Adds, renames and deletes the case's measurements."""

    added = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session

    def add(self, measurement: Measurement) -> None:
        self._put(f"add {measurement.name}", (*self._session.case.measurements, measurement))
        self.added.emit()

    def next_name(self, kind: str) -> str:
        taken = {each.name for each in self._session.case.measurements}
        return next(name for n in range(1, len(taken) + 2) if (name := f"{kind} {n}") not in taken)

    def rename(self, old: Measurement, name: str) -> None:
        every = self._session.case.measurements
        name = unused_name(checked_name(name, "measurement"), [each.name for each in every if each != old])
        new = Measurement(name, old.points_mm, uid=old.uid)
        self._put(f"rename {old.name}", tuple(new if each == old else each for each in every))

    def delete(self, old: Measurement) -> None:
        self._put(
            f"delete {old.name}", tuple(each for each in self._session.case.measurements if each != old)
        )

    def _put(self, label: str, measurements: tuple[Measurement, ...]) -> None:
        self._session.editor.change(label, measurements=measurements)


class RulerTool(Ruler):
    """A drag leaves a ruler, and a click a dose point."""

    def __init__(self, measuring: Measuring) -> None:
        super().__init__()
        self._measuring = measuring

    def release(self, pointer: Pointer) -> None:
        self.drag(pointer)
        if made := self._measurement():
            self._ends = None
            self._measuring.add(made)

    def paint(self, painter: QPainter, plane: Plane, index: int, hover: Pointer | None) -> None:
        if made := self._measurement():
            draw_measurement(painter, plane, index, made, None)

    def _measurement(self) -> Measurement | None:
        if self._ends is None:
            return None
        start, end = self._ends
        if np.linalg.norm(end.point_mm - start.point_mm) <= _DRAG_PIXELS * end.pixel_mm:
            return Measurement(self._measuring.next_name("Point"), (as_point(start.point_mm),))
        return Measurement(
            self._measuring.next_name("Ruler"), (as_point(start.point_mm), as_point(end.point_mm))
        )

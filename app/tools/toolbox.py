"""The tool in hand, which the slice views pass the mouse to."""

from collections.abc import Callable

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QPainter

from app.actions.contouring import Contouring
from app.actions.planning import Planning
from app.state.display import Display
from app.state.review import Review
from app.state.session import Session
from app.tools.drawing import Brush, Fill, LesionTool, OutlineTool
from app.tools.measuring import Measuring, RulerTool
from app.tools.pointing import Select
from app.tools.tool import Pointer, Tool
from app.views.annotations import Annotations
from core.display import Plane


class Toolbox(QObject):
    changed = Signal()  # another tool is in hand
    hovered = Signal(object)  # the plane on which the tool's marks have changed

    def __init__(
        self,
        session: Session,
        display: Display,
        review: Review,
        contouring: Contouring,
        planning: Planning,
        measuring: Measuring,
        annotations: Annotations,
    ) -> None:
        super().__init__(session)
        self._session, self.contouring = session, contouring
        self._tools: dict[str, Tool] = {
            "select": Select(display, review, planning),
            "brush": Brush(session, contouring, eraser=False),
            "eraser": Brush(session, contouring, eraser=True),
            "outline": OutlineTool(session, contouring),
            "fill": Fill(session, contouring),
            "lesion": LesionTool(contouring),
            "ruler": RulerTool(measuring),
        }
        self._annotations = annotations
        self.name = "select"
        self._hover: Pointer | None = None
        session.opened.connect(self._reset)

    @property
    def tool(self) -> Tool:
        return self._tools[self.name]

    def take(self, name: str) -> None:
        if self._session.is_open:
            self.tool.abandon()
        self.name = name
        self.changed.emit()

    def press(self, pointer: Pointer) -> None:
        self._use(self.tool.press, pointer)

    def drag(self, pointer: Pointer) -> None:
        self._use(self.tool.drag, pointer)

    def release(self, pointer: Pointer) -> None:
        self._use(self.tool.release, pointer)

    def hover(self, pointer: Pointer | None) -> None:
        before, self._hover = self._hover, pointer
        if self.name != "select" and (where := pointer or before):
            self.hovered.emit(where.plane)

    def finish(self) -> bool:
        with self._session.reporting(quietly=True):
            finished = self.tool.finish()
            self.changed.emit()
            return finished
        return True

    def confirm(self) -> None:
        """Handle Enter: finish the tool's gesture, or else accept the proposed outline."""
        if not self.finish():
            self.contouring.accept()

    def escape(self) -> None:
        if self.tool.abandon():
            self.changed.emit()
        elif self.contouring.proposal:
            self.contouring.discard()
        else:
            self.take("select")

    def paint(self, painter: QPainter, plane: Plane, index: int) -> None:
        self._annotations.paint(painter, plane, index)
        self.tool.paint(
            painter, plane, index, self._hover if self._hover and self._hover.plane is plane else None
        )

    def _use(self, step: Callable[[Pointer], None], pointer: Pointer) -> None:
        with self._session.reporting(quietly=True):
            step(pointer)
            self.hover(pointer)
            return
        self.tool.abandon()  # it was refused

    def _reset(self) -> None:
        self._hover = None
        self.take("select")

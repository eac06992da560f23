"""What every tool is given, and what it may do."""

from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QPainter

from core.display import Plane
from core.geometry import Floats


@dataclass(frozen=True, eq=False)
class Pointer:
    point_mm: Floats  # in the middle of the slice shown
    plane: Plane
    index: int
    pixel_mm: float
    erase: bool  # the right button is the one held

    def is_on(self, plane: Plane, index: int) -> bool:
        return self.plane is plane and self.index == index


class Tool:
    draws = False  # if so, the right button erases, and a double click does not maximise
    cursor = Qt.CursorShape.CrossCursor

    @property
    def takes_right_button(self) -> bool:
        """Whether the tool uses the right button, which otherwise changes the window and level."""
        return self.draws

    def press(self, pointer: Pointer) -> None: ...

    def drag(self, pointer: Pointer) -> None: ...

    def release(self, pointer: Pointer) -> None: ...

    def finish(self) -> bool:
        """Complete the gesture, on Enter or a double click. Return False if there was nothing to finish."""
        return False

    def abandon(self) -> bool:
        """Drop the gesture, on Escape or a change of tool. Return False if there was nothing to abandon."""
        return False

    def paint(self, painter: QPainter, plane: Plane, index: int, hover: Pointer | None) -> None:
        """Draw the tool's marks, in mm to the right and down. `hover` is given in the pointer's view."""

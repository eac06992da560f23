"""The Tools menu."""

from collections.abc import Iterator
from functools import partial

from app.commands.command import Command, Obstacle
from app.needs import Needs
from app.workstation import Workstation

BRUSH_RANGE_MM = (0.5, 40.0)


def tools_menu(station: Workstation, needs: Needs) -> Iterator[list[Command]]:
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
    candidates = station.candidates

    def searched() -> str | None:
        return None if candidates.search else "Find candidates first."

    def find_candidates() -> None:
        station.toolbox.take("lesion")  # so that a click corrects a candidate, or outlines what was missed
        candidates.find()

    yield [
        Command(
            "find_candidates",
            "Find candidates",
            find_candidates,
            (needs.image, needs.idle),
            ("7",),
            "magnify-scan",
            "Search the whole brain of a contrast T1 for lesions",
        ),
        Command("dismiss_candidate", "Dismiss the candidate", candidates.dismiss, (searched,), ("D",)),
        Command("next_candidate", "Next candidate", partial(candidates.step, 1), (searched,), (".",)),
        Command(
            "previous_candidate", "Previous candidate", partial(candidates.step, -1), (searched,), (",",)
        ),
        Command("close_candidates", "Close the candidates", candidates.close, (searched,)),
    ]
    yield [
        Command("smaller", "Smaller brush", partial(resize_brush, 0.8), (needs.case,), ("[",)),
        Command("larger", "Larger brush", partial(resize_brush, 1.25), (needs.case,), ("]",)),
    ]

"""The dose along a ruler."""

import html
from collections.abc import Sequence

from app.theme import FAINT
from app.views.charts import Chart
from app.views.pictures import pen
from core.display import PRESCRIPTION
from core.geometry import Floats


class ProfileChart(Chart):
    def __init__(self) -> None:
        super().__init__("mm", "Dose, Gy")
        self.setFixedHeight(170)

    def show_profile(
        self, name: str, along_mm: Floats, gy: Floats, prescriptions_gy: Sequence[float]
    ) -> None:
        """Show a profile, with a dashed line at each prescription."""
        levels = [
            ([0, along_mm[-1]], [each, each], pen(PRESCRIPTION, 1, dashed=True)) for each in prescriptions_gy
        ]
        self._show_curves([*levels, (along_mm, gy, pen("white", 2))])
        self.setLabel("bottom", f"Along {html.escape(name)}, mm", color=FAINT)
        self.enableAutoRange()

"""The report's pictures."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from numpy.typing import NDArray

from core.case.snapshot import Case
from core.display.palette import HALF_PRESCRIPTION, PRESCRIPTION, collimator_color
from core.display.sections import Orientation, Plane, region_outline, section_of
from core.geometry import bounding_box, box_corners
from core.model.plan import Plan
from core.report.page import FAINT, printable, wrapped
from core.structures.region import inner_point
from core.structures.structure import Color

_MARGIN_MM = 14.0
_BACKING = {"facecolor": "k", "alpha": 0.55, "pad": 1, "linewidth": 0}
_LINE_STYLES = ("-", "--", "-.", ":")


def _rgb(color: Color, shade: float = 1.0) -> tuple[float, float, float]:
    red, green, blue = (shade * part / 255 for part in color)
    return red, green, blue


def draw_dvh(axes: Axes, case: Case, plan: Plan) -> None:
    doses_gy = np.linspace(0, 1.02 * max(dvh.max_gy for dvh in plan.dvhs.values()), 400)
    for n, (name, dvh) in enumerate(plan.dvhs.items()):
        color = _rgb(case.structure(name).color, 0.8)
        axes.plot(doses_gy, 100 * dvh.share_above(doses_gy), _LINE_STYLES[n % 4], color=color, linewidth=1.3)
    lines = list(axes.lines)
    for gy in {target.prescription_gy for target in plan.problem.targets}:
        axes.axvline(gy, color=FAINT, linewidth=0.6)
    axes.set(xlim=(0, doses_gy[-1]), ylim=(0, 102))
    axes.set_xlabel("Dose, Gy", fontsize=8)
    axes.set_ylabel("Volume, %", fontsize=8)
    axes.tick_params(labelsize=7)
    axes.grid(color="0.9", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    _legend(axes, lines, list(plan.dvhs), loc="upper left", bbox_to_anchor=(1.01, 1))


def draw_slices(all_axes: list[Axes], case: Case, plan: Plan, number: int) -> None:
    """Three slices through one target."""
    target = plan.problem.targets[number]
    region = target.structure.region
    center_mm = inner_point(region)
    half_mm = float(np.abs(np.array(region.bounds_mm) - center_mm).max()) + _MARGIN_MM
    levels = ((target.prescription_gy, PRESCRIPTION), (target.prescription_gy / 2, HALF_PRESCRIPTION))
    for axes, orientation in zip(all_axes, Orientation, strict=True):
        plane = Plane.from_grid(case.grid, orientation)
        index, (u, v) = plane.index_at(center_mm), plane.to_uv(center_mm)
        if image := case.image:
            (u0, v0), (u1, v1) = plane.extent_uv(image.grid.corners_mm)
            level, width = image.default_window
            shades: dict[str, Any] = {
                "cmap": "gray_r" if image.inverted else "gray",
                "vmin": level - width / 2,
                "vmax": level + width / 2,
            }
            axes.imshow(
                plane.cut(image.values, index), extent=(u0, u1, v1, v0), interpolation="bilinear", **shades
            )
        for structure in plan.problem.structures:
            for line in region_outline(structure.region, plane, index):
                axes.plot(*line.T, color=_rgb(case.structure(structure.name).color), linewidth=0.9)
        section = section_of(plan.dose.gy, plan.dose.grid, plane, index)
        for gy, color in levels:
            for line in section.lines(gy) if section else ():
                axes.plot(*line.T, color=_rgb(color), linewidth=0.9)
        axes.set(
            xlim=(u - half_mm, u + half_mm),
            ylim=(v + half_mm, v - half_mm),
            xticks=[],
            yticks=[],
            facecolor="k",
        )
        axes.plot(
            [u + half_mm * 0.92 - 10, u + half_mm * 0.92], [v + half_mm * 0.92] * 2, color="w", linewidth=1
        )
        places = ((0.04, 0.5), (0.96, 0.5), (0.5, 0.95), (0.5, 0.04), (0.14, 0.95), (0.86, 0.08))
        for place, label in zip(
            places, (*plane.edge_letters, orientation.name.title(), "10 mm"), strict=True
        ):
            axes.text(
                *place,
                label,
                color="w",
                fontsize=6.5,
                ha="center",
                va="center",
                bbox=_BACKING,
                transform=axes.transAxes,
            )
    handles = [Line2D([], [], color=_rgb(color, 0.9)) for _, color in levels]
    _legend(
        all_axes[0],
        handles,
        [f"{gy:g} Gy" for gy, _ in levels],
        loc="upper left",
        bbox_to_anchor=(0, 0),
        ncols=2,
    )


def draw_in_3d(axes: Axes, plan: Plan, picture: NDArray[Any] | None) -> str:
    """The given picture, or else the targets' surfaces and the shots' outlines. Returns the caption."""
    axes.set_axis_off()
    if picture is not None:
        axes.imshow(picture)
        return "The 3D view as it was on screen."
    toward = np.array([0.5, -0.8, 0.35]) / np.linalg.norm([0.5, -0.8, 0.35])
    right = np.cross((0, 0, 1), toward) / np.linalg.norm(toward[:2])
    view = np.array([right, np.cross(toward, right), toward])
    regions = [target.structure.region for target in plan.problem.targets]
    span_mm = float(
        np.ptp(box_corners(*bounding_box([r.bounds_mm for r in regions], 3)) @ view.T, axis=0).max()
    )
    surfaces = [region.surface_points_mm(span_mm / 160) for region in regions]
    shares = [
        plan.dose.at(s) / t.prescription_gy for s, t in zip(surfaces, plan.problem.targets, strict=True)
    ]
    points = np.concatenate(surfaces) @ view.T
    order = points[:, 2].argsort()
    colors = colormaps["RdBu_r"](np.clip(0.5 + (np.concatenate(shares)[order] - 1) / 0.8, 0, 1))
    colors[:, :3] *= np.interp(points[order, 2], points[order[[0, -1]], 2], (0.45, 1))[:, None]
    axes.scatter(points[order, 0], points[order, 1], c=colors, s=9, linewidths=0, rasterized=True)
    for shot in plan.shots:
        x, y, _ = view @ shot.center_mm
        color = _rgb(collimator_color(shot.collimator_mm), 0.8)
        axes.add_patch(Circle((x, y), shot.collimator_mm / 2, fill=False, edgecolor=color, linewidth=0.7))
    axes.set_aspect("equal")
    return "From the front left: the shots, and the target, blue under the prescription and red over it."


def _legend(axes: Axes, handles: list[Line2D], labels: list[str], **placing: Any) -> None:
    legend = axes.legend(handles, ["x"] * len(labels), frameon=False, fontsize=7.5, **placing)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text="\n".join(printable(line)[0] for line in wrapped(label, 32, 7.5)), parse_math=False)
        text.set_fontproperties(printable(label, 7.5)[1])

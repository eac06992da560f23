"""The demo's localiser box, which sits a little askew, as a real one does."""

import numpy as np

from core.demo.anatomy import Space, TissueValues
from core.geometry import Floats, as_point
from core.imaging.frame import RODS, Frame

ROD_TISSUE = TissueValues(700, 1500)
_RADIUS_MM = 1.4
_CENTER_MM, _TURN_DEG = (0.6, 2.0, -8.0), (2.0, -1.0, 0.8)


def demo_frame() -> Frame:
    from scipy.spatial.transform import Rotation  # slow to import

    return Frame.from_pose(_CENTER_MM, Rotation.from_euler("xyz", _TURN_DEG, degrees=True).as_matrix())


def rods(at: Space) -> Floats:
    """Return the shape of the rods of the two side plates."""
    frame = demo_frame()
    ends_mm = [frame.to_patient([rod.top_mm, rod.bottom_mm]) for rod in RODS if rod.plate != "front"]
    return np.asarray(
        np.min([at.cone(as_point(a), as_point(b), _RADIUS_MM, _RADIUS_MM) for a, b in ends_mm], 0)
    )

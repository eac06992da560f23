"""The beam model, written out plainly from its formulas and sharing no code with the engine."""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import norm

# Rings as (polar angle, sources); collimators as R, s, t, L, tilt, output factor, and any scatter's e and W.
UNITS = {
    201: (
        [(84, 44), (76.5, 44), (69, 39), (61.5, 39), (54, 35)],
        {
            4: (2.2, 0.75, 0.03, 4, 0, 0.87),
            8: (4.2, 0.9, 0.02, 9, 0, 0.956),
            14: (7.1, 1.05, 0.03, 13, 0, 0.984),
            18: (9.1, 1.2, 0.035, 15, 0, 1),
        },
    ),
    192: (
        [(86, 48), (77.5, 32), (68.5, 40), (60, 32), (51, 40)],
        {
            4: (2.288, 0.6757, 0.3191, 1.938, -1.818, 0.814, 0.01073, 7.975),
            8: (4.294, 0.9665, 0.1103, 3.475, -5.745, 0.9, 0.00869, 18.79),
            16: (8.084, 1.161, 0.01761, 11.14, 2.462, 1, 0.03923, 15.92),
        },
    ),
}


def slow_dose(unit, shots, points_mm, depth_mm=lambda center, direction: 80.0, frame_turn=None, beams=None):
    """In Gy, at 3 Gy/min. `frame_turn` carries the unit's axes into the patient's.

    `beams` take the place of the unit's collimators.
    """
    rings, collimators = UNITS[unit][0], beams or UNITS[unit][1]
    total = np.zeros(len(points_mm))
    for shot in shots:
        offsets = points_mm - np.array(shot.center_mm)
        for polar_deg, count in rings:
            for i in range(count):
                azimuth_deg = 360 * (i + 0.5) / count - 22.5
                size = shot.sectors_mm[round(azimuth_deg / 45) % 8] if shot.sectors_mm else shot.collimator_mm
                if size:
                    radius, blur, tail, tail_width, tilt_deg, output, *scatter = collimators[size]
                    polar, azimuth = np.radians([polar_deg + tilt_deg, azimuth_deg])
                    u = np.array(
                        [np.sin(polar) * np.sin(azimuth), -np.sin(polar) * np.cos(azimuth), np.cos(polar)]
                    )
                    u = Rotation.from_euler("x", 90 - shot.gamma_deg, degrees=True).apply(u)
                    u = u if frame_turn is None else frame_turn @ u
                    toward = offsets @ u
                    spread = 400 / (400 - toward)
                    r = np.r_[0, spread * np.sqrt(np.maximum((offsets**2).sum(1) - toward**2, 0))]
                    profile = (1 - tail) * norm.cdf((radius - r) / blur) + tail * np.exp(
                        -(r**2) / 2 / tail_width**2
                    )
                    if scatter:
                        profile += scatter[0] * np.exp(-r / scatter[1])
                    through = np.exp(-0.00633 * (depth_mm(shot.center_mm, u) - toward - 80))
                    total += (
                        shot.time_min * 3 * output / unit * profile[1:] / profile[0] * spread**2 * through
                    )
    return total


def depth_in_sphere(radius_mm):
    def depth_mm(center, direction):
        along = np.dot(center, direction)
        return np.sqrt(along**2 + radius_mm**2 - np.dot(center, center)) - along

    return depth_mm

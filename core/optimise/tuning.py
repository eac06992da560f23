from typing import NamedTuple


class ByVariable(NamedTuple):
    center_mm: float
    exposure_root: float
    blend_root: float


class Costs(NamedTuple):
    treated_weight: float
    spill_level: float
    spill_sharpness: int
    spill_weight: float
    exposure_cost: float
    shot_cost: float


class JumpChances(NamedTuple):
    insert: float
    remove: float
    relocate: float
    resize: float
    split: float
    merge: float


GRADIENT_WEIGHT = 0.19
EXPOSURE_COST = 0.0036
SHOT_COST = 0.0005
SECTOR_GRADIENT_WEIGHT = 0.12
SECTOR_EXPOSURE_COST = 0.005
SECTOR_SHOT_COST = 0.0009
CANDIDATE_SHOTS = 12
LEAST_LOSS = 0.02


def conformity_costs(time_weight: float, *, sectors: bool) -> Costs:
    gradient = SECTOR_GRADIENT_WEIGHT if sectors else GRADIENT_WEIGHT
    exposure = time_weight * (SECTOR_EXPOSURE_COST if sectors else EXPOSURE_COST)
    size = max(1, 0.8 + 5 * exposure)
    return Costs(
        (1 - gradient) / 1.05 / size,
        0.5,
        16,
        gradient / 2.8 / size,
        exposure / size,
        SECTOR_SHOT_COST if sectors else SHOT_COST,
    )


CC_PER_MINUTE = 0.02
CC_PER_SHOT = 0.004
SHOT_SHARE = 0.001
TREATED_SHARE = 0.05


def volume_costs(
    time_weight: float, *, volume_cc: float, minutes_per_exposure: float, necrosis_level: float
) -> Costs:
    per_exposure = CC_PER_MINUTE * time_weight * minutes_per_exposure
    size = 2.2 * volume_cc + 0.1 + 2 * per_exposure
    return Costs(
        TREATED_SHARE * volume_cc / size,
        min(necrosis_level, 0.9),
        16,
        volume_cc / size,
        per_exposure / size,
        CC_PER_SHOT / size + SHOT_SHARE,
    )


FIRST_CURVATURE = ByVariable(20.0, 0.3, 25.0)
LONGEST_STEP = ByVariable(1.5, 0.15, 0.4)
FIRST_BLEND_SHARE = 0.03
LEAST_FREE_EXPOSURE = 0.003
STEPS_PER_ANCHOR = 20
STEPS_PER_JUMP = 36
DRIFT_COST_PER_MM2 = 0.02
FINE_POINTS = 20000
MAP_NODES_PER_POINT = 4
SMALL_STRUCTURE_CC = 100
WATCHED_DENSITY = 0.3
INSIDE_BLUR = 0.3
SPILL_REACH_SHARE = 0.55
INNER_DENSITY = 0.08
OUTER_DENSITY = 0.02
SPILL_DENSITY = 0.2
MEAN_FALLS_OVER_MM = 10
MAXIMUM_FALLS_OVER_MM = 3
POINTS_PER_LIMIT = 1500


def half_dose_reach_mm(radius_mm: float) -> float:
    return 4.5 + 0.75 * radius_mm


def surface_band_mm(radius_mm: float) -> float:
    return 0.5 + 0.07 * radius_mm


def work_share(volume_cc: float) -> float:
    return min(1.0, max(0.25, (volume_cc / 3) ** 0.4))


def patience(shots: int) -> int:
    return 3 + 2 * shots


PEAK_MARGIN = 0.015
USUAL_LEAST_DOSE = 0.78
LEAST_DOSE_MARGIN = 0.01
FIRST_COVERAGE_MULTIPLIER = 0.15
COLD_WEIGHT = 25.0
COLD_LEVEL = 0.86
COLD_LEVEL_ABOVE_LEAST = 0.04
COLD_WEIGHT_GROWTH = 2.0
MOST_COLD_WEIGHT = 400.0
MOST_ASKED_COLD_WEIGHT = 1e5
YIELDING_COLD_WEIGHT = 1.0
POINTS_PER_COLDEST = 40
HOTTEST_POINTS = 16
LEAST_COVERAGE_UNIT = 0.015
YIELDING_COVERAGE_PRICE = 3.5
COVERAGE_PRICE = 20.0
COVERAGE_STIFFNESS = 0.5
COVERAGE_STIFFENING = 0.75
HELD_PRICE = 8.0
FIRST_PRICE = 30.0
YIELDED_PRICE = 0.25
PEAK_PRICE = 10.0
DOSE_STIFFNESS = 100.0
IN_PLAY_SHARE = 0.75
LEAST_CONTRIBUTION = 0.02
LEAST_LIMIT_POINTS = 64
POINTS_PER_LIMIT_POINT = 16
VOLUME_PER_DOSE = 2.0
LIMIT_MARGIN = 0.006
SEED_FILL = 1.2
SEED_BARE_SHARE = 0.06
SEED_TRIES = 6
SEED_EXPOSURE = 0.5
SEED_EXPOSURE_PER_SIZE = 0.25
SEED_BOLDNESS = (0.9, 3.0)
JUMP_CHANCES = JumpChances(insert=1.0, remove=0.2, relocate=0.5, resize=0.25, split=0.15, merge=0.08)
SHOT_REACH = (1.0, 1.7)
SMALLER_SHOT_CHANCE = 0.55
NEW_EXPOSURE = 0.15
MOST_RESIZE_GAIN = 1.3
SPLIT_EXPOSURE = 0.55
SPLIT_SPREAD = 0.15
HALF_WIDTH_PER_RADIUS = 1.25
INSIDE_POINTS = 600
LEAST_PROGRESS = 0.0005
WARM_ENOUGH = 1.02
COLD_POINTS = 32
VOLUME_MARGIN = 0.02
MARGIN_GROWTH = 1.5
LEAST_TIME_WEIGHT_SHARE = 0.125
TIME_MARGIN = 0.004
TIME_TO_SPARE = 0.012
MOST_TIME_WEIGHT_STEP = 4.0
MOST_TIME_WEIGHT = 1000.0
YIELDED_TIME_WEIGHT = 10.0
ATTEMPTS_AT_TIME = 2
TIME_GAIN = 5.0
LANDING_TIME_GAIN = 8.0
LEANING_PRICE = 0.125
EARLY_SLACK = 0.06
MOST_CORRECTIONS = 2
MOST_LANDINGS = 4
NEAR_MISS = 1.04
MOST_PADDICK_COST = 0.15

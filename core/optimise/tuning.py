"""Every tuned number of the dose method, with its reason. `schedules` has the sizes of the rounds.

Costs are in units of the objective F, which is about 1 for a good plan. Doses are in prescriptions.
"""

from typing import NamedTuple

from core.model.settings import Effort

# ---- What a plan is worth


class Costs(NamedTuple):
    """The weights of F that say what is wanted; `objective` has the formula."""

    treated_weight: float
    spill_level: float
    spill_sharpness: int
    spill_weight: float
    exposure_cost: float
    shot_cost: float


class ConformityAim(NamedTuple):
    gradient_share: float  # of F that the half-prescription volume has; the rest is the treated volume
    exposure_cost: float  # an exposure of 1 takes about 4.3 minutes at 13 Gy
    shot_cost: float


WHOLE_SHOT_AIM = ConformityAim(gradient_share=0.19, exposure_cost=0.0036, shot_cost=0.0003)
# Sectors steepen the fall-off by themselves, and blocking them buys small gains with much time.
SECTOR_AIM = ConformityAim(gradient_share=0.16, exposure_cost=0.0055, shot_cost=0.0003)
USUAL_TREATED, USUAL_HALF_TREATED, USUAL_EXPOSURE = 1.05, 2.8, 5.0  # of a good plan; they scale F to 1
# Below this volume a point of Paddick index is ever fewer mm³, so time costs more, up to a factor.
SMALL_TUMOUR_CC, SMALL_TUMOUR_EXPONENT, MOST_SMALL_TUMOUR_FACTOR = 1.5, -0.2, 1.35
SPILL_SHARPNESS = 16  # dose is shallow that far out, and the points are sparse

CC_PER_MINUTE = 0.02  # of V12; at a third of this, twenty lesions take a quarter longer for 3% less
CC_PER_SHOT, SHOT_SHARE = 0.007, 0.0005  # a shot must buy this much, and this share of its lesion's F
TREATED_SHARE = 0.05  # of a cc at 12 Gy that a cc at the prescription costs on top
HIGHEST_SPILL_LEVEL = 0.9  # stands in for 12 Gy where the prescription is hardly more
USUAL_V12_PER_CC, USUAL_V12_CC, USUAL_LESION_EXPOSURE = 2.2, 0.1, 2.0  # these scale F to 1


def conformity_costs(time_weight: float, *, volume_cc: float, sectors: bool) -> Costs:
    """Return the costs for one tumour.

    Near a good plan, F is −log(Paddick index) + gradient_share · log(gradient index).
    """
    aim = SECTOR_AIM if sectors else WHOLE_SHOT_AIM
    dearer = min(max((volume_cc / SMALL_TUMOUR_CC) ** SMALL_TUMOUR_EXPONENT, 1.0), MOST_SMALL_TUMOUR_FACTOR)
    exposure_cost = time_weight * aim.exposure_cost * dearer
    usual = max(1.0, USUAL_EXPOSURE * exposure_cost)
    return Costs(
        treated_weight=(1 - aim.gradient_share) / USUAL_TREATED / usual,
        spill_level=0.5,
        spill_sharpness=SPILL_SHARPNESS,
        spill_weight=aim.gradient_share / USUAL_HALF_TREATED / usual,
        exposure_cost=exposure_cost / usual,
        shot_cost=aim.shot_cost,
    )


def volume_costs(
    time_weight: float, *, volume_cc: float, minutes_per_exposure: float, v12_level: float
) -> Costs:
    """Return the costs for one of several lesions.

    F is V12 + a weight · minutes, in cc, over what is usual for the lesion's size.
    """
    cc_per_exposure = CC_PER_MINUTE * time_weight * minutes_per_exposure
    usual_cc = USUAL_V12_PER_CC * volume_cc + USUAL_V12_CC + USUAL_LESION_EXPOSURE * cc_per_exposure
    return Costs(
        treated_weight=TREATED_SHARE * volume_cc / usual_cc,
        spill_level=min(v12_level, HIGHEST_SPILL_LEVEL),
        spill_sharpness=SPILL_SHARPNESS,
        spill_weight=volume_cc / usual_cc,
        exposure_cost=cc_per_exposure / usual_cc,
        shot_cost=CC_PER_SHOT / usual_cc + SHOT_SHARE,
    )


# ---- Cold spots

COLD_LEVEL = 0.86  # the rind that coverage leaves out lies above this, so only holes are penalised
COLD_WEIGHT = 15.0  # costs no Paddick index in the median
USUAL_LEAST_DOSE = 0.79  # the cold weight grows while D99.9% is under this
COLD_WEIGHT_GROWTH = 3.0  # in each round
MOST_COLD_WEIGHT = 2500.0  # enough to move a single shot over a thin lobe
MOST_OPPOSED_COLD_WEIGHT = 400.0  # still cheaper than a held limit that pulls the other way
YIELDING_COLD_WEIGHT = 1.0  # where limits come first, and have made a hole on purpose
LEAST_DOSE_MARGIN = 0.005  # the error of D99.9% on the points
COLD_LEVEL_ABOVE_LEAST = 0.02  # a quadratic penalty always settles short

# ---- Constraints. An excess of 1 is twice the missed volume, or twice a limited dose.

FIRST_COVERAGE_MULTIPLIER = 0.12  # about what it settles at with no limit
LEAST_COVERAGE_UNIT = 0.015  # blurring alone misses about this much
COVERAGE_STIFFNESS = 0.5
COVERAGE_STIFFENING = 0.75  # for each unit of the limits' multipliers
COVERAGE_PENALTY = 20.0  # above anything that a limit could gain
YIELDING_COVERAGE_PENALTY = 3.5  # of the whole lesion; enough that less dose is never better for its own sake
DOSE_STIFFNESS = 100.0
VOLUME_PER_DOSE = (
    2.0  # a volume grows about this much faster than its dose, so its excess is that much milder
)
PEAK_PENALTY = 10.0  # above a held limit's, or a wild hot spot would be a way to meet one
PEAK_MARGIN = 0.015  # the true peak lies between the points
LIMIT_MARGIN, VOLUME_MARGIN = 0.006, 0.02  # the errors of metrics taken at the points
HARDENING_MARGIN = 0.02  # a volume grows by about this much when blends become whole sectors
MARGIN_GROWTH = 1.5  # after the final dose has missed all the same
FIRST_PENALTY, HELD_PENALTY, RELAXED_PENALTY = 30.0, 8.0, 0.25  # the maximum F per unit excess
USED_UP_PENALTY = 2.0  # of a summed limit that no plan can meet; well below the coverage's
LEANING_PENALTY = 0.125
IN_PLAY_SHARE = 0.75  # a metric further than this from its bound is left out of a round, to save time
LEAST_CONTRIBUTION = 0.02  # and so is a limit to which a lesion adds less than this share

# ---- When a constraint is relaxed

MOST_PADDICK_COST = 0.15  # of meeting the limits; past this, one is left unmet
EARLY_SLACK = 0.06  # a search that is further off than this will not get there
SLIGHT_MISS = 0.02  # a plan that ends this near is kept, since relaxing would miss by far more
MOST_PRESSINGS, PRESSING_PACE = 6, 0.8  # extra rounds, each of which must cut a limit's excess to this share
NEAR_MISS = 1.04  # a miss this small comes from sampling, and a correction will mend it
MOST_LANDINGS, MOST_CORRECTIONS = 4, 2  # extra rounds before the final dose, and extra final doses
ATTEMPTS_AT_TIME = 4  # whole searches, where a time weight cannot steer the first, as with single shots
TIME_WEIGHT_RISE = 5.0  # from one to the next, until one fits
TIME_WELL_USED = 0.95

# ---- Steering to a maximum beam-on time

TIME_MARGIN = 0.007  # the final dose needs a little longer than the points that were fitted
TIME_TO_SPARE = 0.012  # not worth another round
TIME_EXPONENT, LANDING_TIME_EXPONENT = 5.0, 20.0  # mild while jumps explore, and steep at the end
MOST_TIME_STEP, MOST_TIME_WEIGHT_STEP = 0.15, 3.0  # in one round
LEAST_TIME_WEIGHT_SHARE = 0.125  # with time to spare; longer plans than this gain next to nothing
MOST_TIME_WEIGHT = 1000.0  # every lesion then has its quickest shot
RELAXED_TIME_WEIGHT = 10.0

# ---- Sample points. Densities are relative to that at the lesion's surface.

FINE_POINTS = 20_000  # measure a coverage of 95% to about 0.1 points
MAP_NODES_PER_POINT = 4  # of the map of densities
INNER_DENSITY, OUTER_DENSITY = 0.08, 0.02
SPILL_DENSITY, SPILL_REACH_SHARE = 0.2, 0.55  # where a volume is the aim, and how far out that is
WATCHED_DENSITY, SMALL_STRUCTURE_CC = 0.3, 100.0  # in a small structure that has a limit on a volume
INSIDE_BLUR = 0.3  # of the spacing between points
EVEN_SHARE = 0.4  # of a round's points are drawn evenly, since jumps move the isodoses
NEAR_LEVEL = 0.15  # the rest are drawn where the dose is about this near to a level that matters
HARD_CHANCE = 0.5  # where this share of the points is drawn, blurring the surface would only bias
HOTTEST_POINTS = 16
POINTS_PER_LIMIT = 1500
LEAST_LIMIT_POINTS, POINTS_PER_LIMIT_POINT = 64, 16  # of those, in a round
MEAN_FALLS_OVER_MM, MAXIMUM_FALLS_OVER_MM = 10.0, 3.0  # how a limit's points thin out away from the lesions
INSIDE_POINTS = 600  # for placing new shots
FULL_WORK_CC, WORK_EXPONENT, LEAST_WORK_SHARE = 3.0, 0.4, 0.4  # a smaller lesion of several needs less


def fine_points(coverage_percent: float, effort: Effort) -> float:
    """Return the number of fine points. A higher coverage rests on fewer, so it gets up to twice as many."""
    if effort is Effort.THOROUGH:
        return 2.5 * FINE_POINTS
    return FINE_POINTS * min(2.0, max(1.0, (4 / max(100 - coverage_percent, 1)) ** 0.5))


def work_share(volume_cc: float) -> float:
    return min(1.0, max(LEAST_WORK_SHARE, (volume_cc / FULL_WORK_CC) ** WORK_EXPONENT))


def surface_band_mm(radius_mm: float) -> float:
    """Return the distance from the lesion's surface within which the prescription isodose mostly lies."""
    return 0.5 + 0.07 * radius_mm


def half_dose_reach_mm(radius_mm: float) -> float:
    """Return the distance from the surface within which the half-prescription isodose mostly lies."""
    return 4.5 + 0.75 * radius_mm


# ---- Descent


class ByVariable(NamedTuple):
    center_mm: float
    exposure_root: float
    blend_root: float


FIRST_CURVATURE = ByVariable(center_mm=20.0, exposure_root=0.3, blend_root=25.0)  # inverse, as usually learnt
LONGEST_STEP = ByVariable(center_mm=1.5, exposure_root=0.15, blend_root=0.4)
LEAST_FREE_EXPOSURE = 0.003  # a root of 0 has no gradient
FIRST_BLEND_SHARE = 0.03  # of each choice that a sector does not have, since 0 has no gradient
BLEND_SHOTS = 16  # with fewer, each sector matters more, and blends must cost that much more to harden
FIRST_DRIFT_COST_PER_MM2 = 0.01
STEPS_PER_ANCHOR = 20  # about as long as the anchoring takes
STEPS_PER_JUMP = 30  # a jump that will pay has mostly shown it by then

# ---- Seeds and jumps


class JumpChances(NamedTuple):
    insert: float
    remove: float
    relocate: float
    resize: float
    split: float
    merge: float


HALF_WIDTH_PER_RADIUS = 1.25  # a shot is wider than one of its beams
SEED_BOLDNESS = (0.9, 3.0)  # from shots that stay inside to the largest that could be of use
SEED_FILL = 1.2  # no size is used of which all the shots allowed would hold less than this many lesions
SEED_BARE_SHARE, SEED_TRIES = 0.06, 6
SEED_EXPOSURE, SEED_EXPOSURE_PER_SIZE = 0.5, 0.25
JUMP_CHANCES = JumpChances(insert=1.0, remove=0.2, relocate=0.5, resize=0.25, split=0.15, merge=0.08)
WARM_ENOUGH, COLD_POINTS = 1.02, 32  # new shots go to points that are colder than this
CANDIDATE_SHOTS = 12  # rating them all costs about one evaluation of F
SMALLER_SHOT_CHANCE = 0.55  # that a new shot stops at each size on the way up
SHOT_REACH = (1.0, 1.7)  # in half widths: the part of the lesion that a new shot is centred on
NEW_EXPOSURE = 0.15  # so small that the other shots stay near their best
LEAST_LOSS = 0.02  # keeps the weakest shot from being the only one ever picked
RESIZE_JITTER_MM, RESIZE_SHIFT, MOST_RESIZE_GAIN = 0.3, (0.2, 0.9), 1.3
SPLIT_EXPOSURE, SPLIT_SPREAD = 0.55, 0.15  # of each half; and how far apart they start, in half widths
SAME_PLACE_MM = 0.5  # two like shots this close give the dose of one
IDLE_EXPOSURE = 0.015  # above the least; the descent would remove such a shot if it could
LEAST_PROGRESS = 0.0005  # of F; about the noise of a round's points


def patience(shots: int) -> int:
    """Return how many jumps with no progress stop a chain. More shots offer more jumps to try."""
    return 3 + 2 * shots

"""The sector optimiser beside the published linear programme, as curves of quality against beam-on time."""

import statistics
import time
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import KDTree

import core
from core.dose.beams import rates_at
from core.geometry import bounding_box
from core.planning.assessment import engine_for
from core.planning.warmup import compile_kernels
from core.structures.region import sample_interior, spread_points
from tests.benchmarks.common import Table, parser, print_machine, structure_sets

OUR_TIME_WEIGHTS = (12, 4, 1, 0.25)
PROGRAMME_TIME_WEIGHTS = (0.0012, 0.0004, 0.0001, 0.00002)  # for each minute
MINUTES_SHARES = (0.6, 0.8, 1.0)  # of our default plan's beam-on time, at which the curves are compared


def shells(region, count):
    """Points in two shells around a target: one of half its volume, and then one of twice its volume."""
    box = bounding_box(region.bounds_mm, 0.5 * region.volume_mm3 ** (1 / 3))
    points = spread_points(box, region.volume_mm3 / (2 * count))
    points = points[~region.contains(points)]
    nearest = points[np.argsort(KDTree(region.surface_points_mm(0.5)).query(points)[0])]
    return nearest[:count], nearest[count : 5 * count : 4]


class Programme:
    """That of Sjölund et al. (2019), solved by HiGHS: a time for each centre, sector and size.

    It cannot choose centres, so it is given those of our best plan. Its times are not cut into deliverable
    shots. Both flatter it.
    """

    def __init__(self, problem, centers_mm):
        self._target, self._machine, engine = (
            problem.targets[0],
            problem.delivery.machine,
            engine_for(problem)[0],
        )
        self._centers_mm, region = np.array(centers_mm), self._target.structure.region
        self._beams = [
            [engine.beams(center, size) for size in self._machine.sizes_mm] for center in centers_mm
        ]
        surface = np.random.default_rng(0).permutation(region.surface_points_mm(0.5))[:400]
        groups = [np.vstack([sample_interior(region, 600), surface]), *shells(region, 500)]
        counts = [len(group) for group in groups]
        signs, goals = np.repeat([-1, 1, 1], counts), np.repeat([1, 1, 0.5], counts)
        doses = signs[:, None] * self._columns(np.vstack(groups))
        sectors = len(centers_mm) * self._machine.sectors
        slowest_sector = [
            sparse.kron(sparse.eye(sectors), np.ones((1, 3))),
            None,
            -sparse.kron(sparse.eye(len(centers_mm)), np.ones((8, 1))),
        ]
        blocks = [[doses, -sparse.eye(len(doses)), None], slowest_sector]
        bounds = [signs * goals, np.zeros(sectors)]
        for limit in problem.limits:
            blocks.append(
                [self._columns(sample_interior(limit.structure.region, 200)).mean(0)[None], None, None]
            )
            bounds.append([limit.gy / self._target.prescription_gy])
        self._rows, self._bounds = sparse.bmat(blocks), np.concatenate(bounds)
        self._dose_costs = np.r_[np.zeros(3 * sectors), np.repeat(np.array([1, 0.35, 0.08]) / counts, counts)]

    def _columns(self, points_mm):
        rates = [
            rates_at(beams.weighted(self._machine.source_sectors == sector), points_mm - center)
            for center, by_size in zip(self._centers_mm, self._beams, strict=True)
            for sector in range(self._machine.sectors)
            for beams in by_size
        ]
        return np.transpose(rates) / self._target.prescription_gy

    def solved(self, time_weight):
        """Beam-on minutes, Paddick and gradient index once it is scaled to 95% coverage; and the seconds."""
        count, started = len(self._centers_mm), time.perf_counter()
        costs = np.r_[self._dose_costs, np.full(count, time_weight)]
        solution = linprog(costs, A_ub=self._rows, b_ub=self._bounds, method="highs").x
        seconds, times = time.perf_counter() - started, solution[: 24 * count].reshape(count, 8, 3)
        region = self._target.structure.region
        box = bounding_box(region.bounds_mm, 4 + 0.6 * region.volume_mm3 ** (1 / 3))
        points_mm = spread_points(box, np.prod(box[1] - box[0]) / 150_000)
        gy = sum(
            rates_at(beams.weighted(own[self._machine.source_sectors, size]), points_mm - center)
            for center, by_size, own in zip(self._centers_mm, self._beams, times, strict=True)
            for size, beams in enumerate(by_size)
            if own[:, size].max() > 0
        )
        inside = region.contains(points_mm)
        level_gy = np.quantile(gy[inside], 0.05)
        treated = (gy >= level_gy).sum()
        minutes = times.sum(2).max(1).sum() * self._target.prescription_gy / level_gy
        return minutes, 0.95**2 * inside.sum() / treated, (gy >= level_gy / 2).sum() / treated, seconds


def at_minutes(curve, minutes):
    """Paddick and gradient index. A curve that ends sooner keeps its last figures."""
    times, paddicks, gradients, _ = np.array(sorted(curve)).T
    return [float(np.interp(minutes, times, each)) for each in (paddicks, gradients)]


def main():
    options = parser(__doc__).parse_args()
    compile_kernels()
    curves = []
    for path in structure_sets(options.paths):
        case = core.open_case([path])
        problem = core.Problem(
            targets=[core.Target(case.structure(options.target))],
            avoid=[core.Avoid(each, mean_gy=4) for each in case.structures if each.name == "Cochlea"],
            machine=core.built_in_machine(192),
        )
        plans = [
            core.make_plan(replace(problem, beam_on_weight=weight), seed=options.seed)
            for weight in OUR_TIME_WEIGHTS
        ]
        ours = [
            (plan.beam_on_min, plan.indices[0].paddick, plan.indices[0].gradient_index, plan.optimise_seconds)
            for plan in plans
        ]
        programme = Programme(problem, [shot.center_mm for shot in plans[-1].shots])
        curves.append((ours, [programme.solved(weight) for weight in PROGRAMME_TIME_WEIGHTS]))
    figures = {"min": ".1f", "Paddick": ".3f", "Gradient": ".2f", "s": ".1f"}
    table = Table(
        "Medians along each curve", figures | {f"LP {name}": form for name, form in figures.items()}
    )
    for n, weight in enumerate(OUR_TIME_WEIGHTS):
        table.add(f"Weight {weight}", np.median([[*ours[n], *theirs[n]] for ours, theirs in curves], axis=0))
    print()
    figures = {"Paddick": ".3f", "Gradient": ".2f"}
    table = Table("At equal time", {"min": ".1f"} | figures | {f"LP {k}": v for k, v in figures.items()})
    for share in MINUTES_SHARES:
        rows = []
        for ours, theirs in curves:
            minutes = max(share * ours[OUR_TIME_WEIGHTS.index(1)][0], min(ours)[0], min(theirs)[0])
            rows.append([minutes, *at_minutes(ours, minutes), *at_minutes(theirs, minutes)])
        table.add(f"{share:.0%}", list(map(statistics.median, zip(*rows, strict=True))))
    print_machine()


if __name__ == "__main__":
    main()

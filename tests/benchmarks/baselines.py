"""Two textbook optimisers, for the benchmarks to measure ours against."""

from dataclasses import replace

import numpy as np
from core.optimise.judge import FINE_POINTS, Judge
from scipy import sparse
from scipy.optimize import linprog, minimize
from scipy.spatial import KDTree

import core
from core.dose.beams import rates_at
from core.geometry import bounding_box
from core.packing.anneal import rough_packings
from core.planning.assessment import engine_for
from core.planning.delivery import deliver
from core.structures.region import sample_interior, spread_points


def packed_spheres(problem, count, seed):
    task = replace(problem.packing_task(problem.targets[0]), avoid=(), max_spheres=count)
    return rough_packings(task, seed, 12)[0]


def shells(region, count):
    """Points in two shells around a target: one of half its volume, and then one of twice its volume."""
    box = bounding_box(region.bounds_mm, 0.5 * region.volume_mm3 ** (1 / 3))
    points = spread_points(box, region.volume_mm3 / (2 * count))
    points = points[~region.contains(points)]
    nearest = points[np.argsort(KDTree(region.surface_points_mm(0.5)).query(points)[0])]
    return nearest[:count], nearest[count : 5 * count : 4]


def nonlinear_programme(problem, seed):
    """One descent on positions and times from a packing, on squared underdose and spill (L-BFGS-B)."""
    target, engine = problem.targets[0], engine_for(problem)[0]
    spheres = packed_spheres(problem, problem.shot_limit, seed)
    inside, (inner, outer) = (
        sample_interior(target.structure.region, 1200),
        shells(target.structure.region, 600),
    )
    points, counts = np.vstack([inside, inner, outer]), [len(inside), len(inner), len(outer)]
    goals, signs = np.repeat([1.03, 0.97, 0.5], counts), np.repeat([-1, 1, 1], counts)
    weights = np.repeat(np.array([8.0, 1.0, 0.15]) / counts, counts) * 100
    beams = [engine.beams(sphere.center_mm, sphere.diameter_mm) for sphere in spheres]
    probes = np.vstack([np.zeros(3), 0.1 * np.eye(3)])

    def value_and_gradient(flat):
        rows = flat.reshape(-1, 4)
        rates = np.array(
            [[rates_at(b, points - r[:3] - p) for p in probes] for b, r in zip(beams, rows, strict=True)]
        )
        rates = rates / target.prescription_gy
        excess = np.maximum(0, signs * (rows[:, 3] @ rates[:, 0] - goals))
        pulls = rates @ (2 * weights * excess * signs)
        gradient = np.column_stack([(pulls[:, 1:] - pulls[:, :1]) / 0.1 * rows[:, 3:], pulls[:, 0] + 0.002])
        return weights @ excess**2 + 0.002 * rows[:, 3].sum(), gradient.ravel()

    start = np.array([(*sphere.center_mm, 2.5) for sphere in spheres])
    bounds = ([(None, None)] * 3 + [(0.1, None)]) * len(spheres)
    found = minimize(
        value_and_gradient,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxiter": 100},
    )
    rows = found.x.reshape(-1, 4).tolist()
    shots = [core.Shot(tuple(row[:3]), s.diameter_mm, row[3]) for row, s in zip(rows, spheres, strict=True)]
    return lambda: core.evaluate(
        core.PlanRecord(problem=problem, shots=deliver(problem, engine, [shots]).shots)
    )


def sector_programme(problem, seed):
    """The linear programme of Sjölund et al. (2019) on 20 packed centres, solved by HiGHS.

    Returns a function that gives its figures and beam-on time. They are those of the uncut times, which
    flatters it.
    """
    target, machine, engine = problem.targets[0], problem.machine, engine_for(problem)[0]
    centers = [sphere.center_mm for sphere in packed_spheres(problem, 20, seed)]

    def columns(points):
        aimed = [[engine.beams(center, size) for size in machine.sizes_mm] for center in centers]
        rates = [
            rates_at(beams.weighted(machine.source_sectors == sector), points - center)
            for center, by_size in zip(centers, aimed, strict=True)
            for sector in range(machine.sectors)
            for beams in by_size
        ]
        return np.transpose(rates) / target.prescription_gy

    region = target.structure.region
    surface = np.random.default_rng(0).permutation(region.surface_points_mm(0.5))[:400]
    groups = [np.vstack([sample_interior(region, 600), surface]), *shells(region, 500)]
    counts = [len(group) for group in groups]
    signs, goals = np.repeat([-1, 1, 1], counts), np.repeat([1, 1, 0.5], counts)
    doses = signs[:, None] * columns(np.vstack(groups))
    sectors, times = len(centers) * machine.sectors, doses.shape[1]
    slowest = [
        sparse.kron(sparse.eye(sectors), np.ones((1, 3))),
        None,
        -sparse.kron(sparse.eye(len(centers)), np.ones((8, 1))),
    ]
    blocks, limits = [[doses, -sparse.eye(len(doses)), None], slowest], [signs * goals, np.zeros(sectors)]
    for limit in problem.limits:
        blocks.append([columns(sample_interior(limit.structure.region, 200)).mean(0)[None], None, None])
        limits.append([limit.gy / target.prescription_gy])
    costs = np.r_[
        np.zeros(times), np.repeat(np.array([1, 0.35, 0.08]) / counts, counts), np.full(len(centers), 0.0004)
    ]
    solution = linprog(costs, A_ub=sparse.bmat(blocks), b_ub=np.concatenate(limits), method="highs").x

    def judged():
        judge = Judge(problem, target, engine)
        figures = judge.figures(columns(judge.points_mm(FINE_POINTS)) @ solution[:times])
        return figures, figures.scale * solution[-len(centers) :].sum()

    return judged

"""Fit the weights by which Find candidates ranks places, to lesions that are planted in real heads.

python -m scripts.fit_lesion_odds DATA [--cache FOLDER]

The heads' own lesions take no part, and two of the scans are left for tests/benchmarks/candidates.py.
"""

import argparse
import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize, special

from core.anatomy import lesion_odds
from core.anatomy.brain_scan import BrainScan
from core.anatomy.lesion_measures import Measures, ray_measures, surface_measures
from core.anatomy.lesion_seeds import seeds_in
from core.anatomy.lesion_survey import fitted_to
from core.geometry import Floats
from core.support.work import ignore_progress, never
from tests.support.planted import with_lesions
from tests.support.planted_heads import PlainHead

_SCANS = {
    "schwannoma, 1.5 mm": 5,
    "schwannoma, 3 mm": 1,
    "schwannoma, 4.5 mm": 2,
    "no contrast, 2 mm": 1,
    "visit 1, stripped": 2,
    "visit 3, stripped": 2,
    "visit 2, 4.4 mm": 4,
    "demo": 1,
}
_LESIONS_EACH = 45
_CONTRASTS = (1.0, 1.5, 0.85, 1.2, 1.8)  # powers of the brightness, as other sequences might show a head
_RIDGE = (1.0, 2.0, 6.0)  # for the three terms of a measure
_FILE = Path(__file__).parents[1] / "resources/anatomy/lesion_odds.toml"
_HEADING = """\
# Weights of the log odds that a place holds a lesion: alone, times its size, and times the slices' thickness.
# Written by scripts/fit_lesion_odds.py; see core/anatomy/lesion_odds.py.
"""

Example = tuple[Measures, Floats, Floats]  # with each place's label and weight


def planted_scans(data: Path, cache: Path) -> Iterator[tuple[BrainScan, Floats]]:
    """Yield each scan with a row for each lesion: its centre, its radius, and whether it was planted."""
    for number, (name, count) in enumerate(_SCANS.items()):
        head = None
        for seed in range(count):
            if not (path := cache / f"fit-{number}-{seed}.pickle").exists():
                head = head or (PlainHead.of_demo() if name == "demo" else PlainHead.named(data, name))
                random = np.random.default_rng([1, number, seed])
                lesions, image = with_lesions(
                    head.image,
                    head.brain,
                    random,
                    _LESIONS_EACH,
                    avoided=head.lesions,
                    harsh_share=0.25,
                    bulging_share=0.15,
                )
                rows = [(*each.center_mm, each.diameter_mm / 2, 1) for each in lesions]
                rows += [(*each.centroid_mm, (each.volume_mm3 / 4) ** (1 / 3), 0) for each in head.lesions]
                path.write_bytes(pickle.dumps((BrainScan.from_image(image, head.brain), np.array(rows))))
            scan, known = pickle.loads(path.read_bytes())
            power = _CONTRASTS[seed % len(_CONTRASTS)]
            yield replace(scan, near=scan.near.with_values(scan.near.volume.values**power)), known


def labelled(measures: Measures, centers_mm: Floats, lesions: Floats, *, part_weight: float) -> Example:
    """Label as lesions the places that match one in position and size. Its parts count little."""
    radii_mm, true_mm, is_planted = measures["radius_mm"][:, None], lesions[:, 3], lesions[:, 4] > 0
    apart_mm = np.linalg.norm(centers_mm[:, None] - lesions[:, :3], axis=2)
    matches = (apart_mm < 0.45 * true_mm + 1) & (abs(np.log(radii_mm / (true_mm + 0.3))) < 0.35) & is_planted
    touches = apart_mm < 1.3 * true_mm + 0.5 * radii_mm + 1
    weights = np.where(touches.any(1), part_weight, 1.0) * ~touches[:, ~is_planted].any(1)
    shares = (matches / np.maximum(matches.sum(0), 1)).sum(1)  # each lesion counts once
    return measures, matches.any(1).astype(float), np.where(matches.any(1), shares, weights)


def fitted_weights(examples: list[Example]) -> dict[str, Floats]:
    terms = [lesion_odds.terms_of(measures) for measures, _, _ in examples]
    x = np.vstack([np.hstack(list(each.values())) for each in terms])
    labels, weights = (np.concatenate([each[n] for each in examples]) for n in (1, 2))
    # The penalty is on measures of unit spread about their means.
    means, spreads = x[:, 3::3].mean(0), x[:, 3::3].std(0) + 1e-3
    standard = np.diag(np.r_[1, 1 / spreads])
    standard[0, 1:] = -means / spreads
    standard = np.kron(standard, np.eye(3))
    x, ridge = x @ standard, np.r_[0, 0.1, 0.1, np.tile(_RIDGE, len(means))]

    def cost(w: Floats) -> tuple[float, Floats]:
        odds = x @ w
        loss = weights @ (np.logaddexp(0, odds) - labels * odds) + ridge @ w**2 / 2
        return float(loss), (weights * (special.expit(odds) - labels)) @ x + ridge * w

    best = optimize.minimize(cost, np.zeros(len(ridge)), jac=True, method="L-BFGS-B").x
    return dict(zip(terms[0], (standard @ best).reshape(-1, 3), strict=True))


def write(stages: dict[str, dict[str, Floats]]) -> None:
    lines = [_HEADING]
    for stage, weights in stages.items():
        lines += [
            f"[{stage}]",
            *(f"{name} = {(row.round(3) + 0.0).tolist()}" for name, row in weights.items()),
            "",
        ]
    _FILE.write_text("\n".join(lines), "utf-8")
    lesion_odds.weights_by_stage.cache_clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real cases")
    parser.add_argument("--cache", type=Path, help="a folder of your own, to keep the planted scans in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scans = [
            (scan, seeds_in(scan, never), lesions)
            for scan, lesions in planted_scans(options.data, options.cache or Path(temporary))
        ]
    examples = [
        labelled(ray_measures(scan, *seeds), seeds.centers_mm, lesions, part_weight=0)
        for scan, seeds, lesions in scans
    ]
    stages = {"seed": fitted_weights(examples)}
    write(stages)
    examples = []
    for scan, seeds, lesions in scans:
        found = fitted_to(seeds, scan, ignore_progress, never)
        centers_mm = np.array([each.surface.center_mm for each in found])
        examples.append(labelled(surface_measures(scan, found), centers_mm, lesions, part_weight=0.3))
    write(stages | {"surface": fitted_weights(examples)})


if __name__ == "__main__":
    main()

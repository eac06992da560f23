"""The demo cases: what each one's head holds, and which of its shapes are outlined."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from core.demo import anatomy
from core.demo.anatomy import Field, Space, TissueValues
from core.errors import InputError
from core.geometry import Point
from core.structures.structure import Role

USUAL_DEMO = "schwannoma"
RETURNING_DEMO = "returning"  # several visits, and so not among `DEMOS`


@dataclass(frozen=True)
class DemoStructure:
    name: str
    role: Role
    shape: Callable[[Space], Field]
    # Where it is looked for in each slice, and how finely.
    x_mm: tuple[float, float] = (-25, 50)
    y_mm: tuple[float, float] = (-20, 35)
    step_mm: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Demo:
    edition: str  # change it when the head changes, so that cached copies are made again
    patient_name: str
    patient_id: str
    layers: Callable[[Space], Iterator[tuple[Field, TissueValues]]]
    structures: tuple[DemoStructure, ...]


def target_around(
    name: str, shape: Callable[[Space], Field], center_mm: Point, reach_mm: float
) -> DemoStructure:
    x, y, _ = center_mm
    return DemoStructure(
        name, Role.TARGET, shape, (x - reach_mm, x + reach_mm), (y - reach_mm, y + reach_mm), 0.3
    )


def _optic(name: str, shape: Callable[[Space], Field]) -> DemoStructure:
    return DemoStructure(name, Role.CRITICAL, shape, (-36, 36), (-68, -10))


DEMOS = {
    USUAL_DEMO: Demo(
        edition="3",
        patient_name="Demo phantom^",
        patient_id="SHOTPLAN-DEMO",
        layers=anatomy.schwannoma_layers,
        structures=(
            DemoStructure("Tumour", Role.TARGET, anatomy.tumour),
            DemoStructure("Brainstem", Role.CRITICAL, lambda at: anatomy.brainstem(at, anatomy.tumour(at))),
            DemoStructure("Cochlea", Role.CRITICAL, anatomy.cochlea),
        ),
    ),
    "metastases": Demo(
        edition="metastases-3",
        patient_name="Demo metastases^",
        patient_id="SHOTPLAN-DEMO-METS",
        layers=anatomy.metastases_layers,
        structures=(
            *(
                target_around(f"Met {number}", each.shape, each.center_mm, max(each.diameters_mm))
                for number, each in enumerate(anatomy.METASTASES, 1)
            ),
            DemoStructure("Brain", Role.OTHER, anatomy.brain, (-75, 75), (-90, 95), 2.0),
            DemoStructure("Brainstem", Role.CRITICAL, lambda at: anatomy.brainstem(at, anatomy.no_mass(at))),
            _optic("Optic chiasm", anatomy.chiasm),
            _optic("Optic nerve left", anatomy.optic_nerve),
            _optic("Optic nerve right", lambda at: anatomy.optic_nerve(replace(at, x=-at.x))),
        ),
    ),
}


def demo_named(name: str) -> Demo:
    if name not in DEMOS:
        raise InputError(f'There is no demo "{name}". Choose from: {", ".join([*DEMOS, RETURNING_DEMO])}.')
    return DEMOS[name]

"""The rounds that every lesion's search goes through: from many layouts on few points to one on many."""

from dataclasses import dataclass, replace

from core.model.options import Effort
from core.optimise.layout import Form
from core.optimise.tuning import FINE_POINTS


@dataclass(frozen=True, kw_only=True)
class Round:
    """The best `entrants` settle on new points. Then `chains` jump, starting from the best `parents`.

    Among several lesions, a small one gets only a share of the points and the layouts.
    """

    points: int
    sharpness: int = 32
    form: Form = Form.ROUND  # a layout that has sectors keeps them
    entrants: int = 1
    settling_steps: int = 24
    parents: int = 1
    chains: int = 0
    jumps: int = 0  # the most in a chain; it stops sooner when they no longer pay
    temperature: float = 0.0  # the mean rise in F that a jump may bring and be kept
    blend_cost: float = 0.0
    only_leans: bool = False  # away from the limits, since sectors will do the shielding
    judges_reach: bool = False  # a limit that is still far off after this round gives way
    is_final: bool = False  # other lesions' dose is taken beam by beam
    corrects: bool = False  # and so is what the tables miss of the lesion's own
    pins_centers: bool = False  # at deliverable positions


@dataclass(frozen=True, kw_only=True)
class Schedule:
    seeds: int
    opening: tuple[Round, ...]  # these heed no limit, which shows what the limits then cost
    searching: tuple[Round, ...]
    polishing: Round
    rounding: Round
    after_cancelling: Round = Round(points=2000, form=Form.SECTORS, settling_steps=20)

    def __len__(self) -> int:
        return len(self.opening) + len(self.searching) + 2

    @classmethod
    def for_times(cls) -> "Schedule":
        pinned = replace(_ROUNDING, settling_steps=60)
        rough = replace(pinned, sharpness=32)
        return cls(
            seeds=0,
            opening=(replace(rough, corrects=True),),
            searching=(rough, pinned, replace(pinned, judges_reach=True)),
            polishing=pinned,
            rounding=pinned,
        )


_OPENING = Round(points=1200, entrants=10, parents=8, chains=8, jumps=3, temperature=0.002)
_BROAD = Round(points=1500, entrants=8, parents=6, chains=6, jumps=10, temperature=0.002)
_MIDDLE = Round(points=2000, entrants=6, parents=3, chains=4, jumps=12, temperature=0.001)
_NARROW = Round(points=3000, sharpness=64, entrants=4, parents=2, chains=2, jumps=16, temperature=0.0003)
_CHOOSING = Round(points=8000, sharpness=64, entrants=2, settling_steps=36)
_POLISHING = Round(points=FINE_POINTS, sharpness=64, settling_steps=36, is_final=True, corrects=True)
_ROUNDING = Round(points=FINE_POINTS, sharpness=64, settling_steps=12, is_final=True, pins_centers=True)

_BLENDING = Round(points=3000, form=Form.BLENDED, entrants=2, settling_steps=80)
_HARDENING = (
    replace(_BLENDING, blend_cost=0.0002, judges_reach=True),
    replace(_BLENDING, blend_cost=0.001, points=4000, sharpness=64, settling_steps=60),
    replace(_BLENDING, blend_cost=0.004, points=4000, sharpness=64, settling_steps=40),
    replace(_CHOOSING, form=Form.SECTORS, settling_steps=40),
)

_WHOLE_SHOTS = {
    Effort.QUICK: (replace(_MIDDLE, jumps=6), replace(_NARROW, jumps=6, judges_reach=True)),
    Effort.STANDARD: (_BROAD, _MIDDLE, replace(_NARROW, judges_reach=True)),
    Effort.THOROUGH: (_BROAD, _MIDDLE, replace(_NARROW, judges_reach=True)),
}


def schedule_for(effort: Effort, *, sectors: bool) -> Schedule:
    searching = (*_WHOLE_SHOTS[effort], _CHOOSING)
    if sectors:
        leaning = (replace(each, only_leans=True, judges_reach=False) for each in _WHOLE_SHOTS[effort])
        searching = (*leaning, _BLENDING, *_HARDENING)
    return Schedule(
        seeds=10, opening=(_OPENING,), searching=searching, polishing=_POLISHING, rounding=_ROUNDING
    )

"""The rounds that every lesion's search goes through: from many layouts on few points to one on many."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from core.model.settings import Effort
from core.optimise.layout import Form


@dataclass(frozen=True, kw_only=True)
class Round:
    """The settings of one round of a lesion's search.

    The best `entrants` settle on new points. Then `chains` jump, starting from the best `parents`.

    Among several lesions, a small one gets only a share of the points and the layouts.
    """

    points: int | None  # None for all
    sharpness: int = 32
    form: Form = Form.ROUND  # a layout that has sectors keeps them
    entrants: int = 1
    settling_steps: int = 24
    parents: int = 1
    chains: int = 0
    jumps: int = 0  # the maximum in a chain; it stops sooner when they no longer help
    temperature: float = 0.0  # the mean rise in F that a jump may bring and be kept
    prunes: bool = False  # drops shots that buy less than they cost
    reopens: bool = False  # first gives blended sectors back the choices that they have dropped
    tidies: bool = False  # first merges twins, and drops idle shots
    blend_cost: float = 0.0
    only_leans: bool = False  # only lean away from the limits; sectors will do the shielding
    checks_reach: bool = False  # a limit that is still far off after this round is relaxed
    is_final: bool = False  # other lesions' dose is taken beam by beam
    corrects: bool = False  # the tables' error in the lesion's own dose is corrected beam by beam
    pins_centers: bool = False  # at deliverable positions
    can_be_skipped: bool = True  # once the search is cancelled


@dataclass(frozen=True, kw_only=True)
class Schedule:
    seeds: int
    opening: tuple[Round, ...]  # these heed no limit, which shows what the limits then cost
    searching: tuple[Round, ...]
    pressing: Round  # repeated after a `checks_reach` round, while a missed limit keeps getting nearer
    polishing: Round
    rounding: Round
    after_cancelling: Round = Round(points=2000, form=Form.SECTORS, settling_steps=20, can_be_skipped=False)

    def __len__(self) -> int:
        return len(self.opening) + len(self.searching) + 2

    @classmethod
    def for_times(cls) -> "Schedule":
        pinned = replace(_ROUNDING, settling_steps=60, corrects=True)
        rough = replace(pinned, sharpness=32)
        return cls(
            seeds=0,
            opening=(rough,),
            searching=(rough, pinned, replace(pinned, checks_reach=True)),
            pressing=pinned,
            polishing=pinned,
            rounding=pinned,
        )


# With fewer jumps, a seed of one large shot is dropped before it has gained the small ones that it needs.
_OPENING = Round(points=1200, jumps=5, temperature=0.002)
_BROAD = Round(points=1500, entrants=8, parents=6, chains=6, jumps=10, temperature=0.002)
_MIDDLE = Round(points=2000, entrants=6, parents=3, chains=4, jumps=12, temperature=0.001)
_NARROW = Round(points=3000, sharpness=64, entrants=4, parents=2, chains=2, jumps=16, temperature=0.0003)
_CHOOSING = Round(points=8000, sharpness=64, entrants=2, settling_steps=36, tidies=True, prunes=True)
_POLISHING = Round(points=None, sharpness=128, settling_steps=36, tidies=True, is_final=True, corrects=True)
_ROUNDING = Round(points=None, sharpness=128, settling_steps=12, is_final=True, pins_centers=True)

_BLENDING = Round(points=6000, sharpness=64, form=Form.BLENDED, entrants=2, settling_steps=100)
_BLENDED_JUMPS = replace(
    _BLENDING, points=4000, settling_steps=40, parents=2, chains=2, jumps=12, temperature=0.0005
)
_PRESSING_BLENDS = replace(_BLENDED_JUMPS, reopens=True, settling_steps=100, jumps=6)
_BLENDED = Round(points=10_000, sharpness=128, form=Form.BLENDED, entrants=2)
# The blend cost rises by steps, so that the other variables can make up for each sector that hardens.
_HARDENING = (
    replace(_BLENDED, blend_cost=0.00003, settling_steps=80, prunes=True, checks_reach=True),
    replace(_BLENDED, blend_cost=0.0001, settling_steps=60),
    replace(_BLENDED, blend_cost=0.0003, settling_steps=60),
    replace(_BLENDED, blend_cost=0.001, settling_steps=40),
    replace(_BLENDED, blend_cost=0.004, settling_steps=20),
    replace(_CHOOSING, form=Form.SECTORS, points=12_000, sharpness=128, settling_steps=40),
)


class _Effort(NamedTuple):
    seeds: int
    whole_shots: tuple[Round, ...]
    sectors: tuple[Round, ...]


_EFFORTS = {
    Effort.QUICK: _Effort(
        seeds=8,
        whole_shots=(replace(_MIDDLE, jumps=6), replace(_NARROW, jumps=6)),
        sectors=tuple(
            replace(each, points=4000, sharpness=64, entrants=1)
            for each in (_BLENDING, *_HARDENING[::2], _HARDENING[-1])
        ),
    ),
    Effort.STANDARD: _Effort(
        seeds=10, whole_shots=(_BROAD, _MIDDLE, _NARROW), sectors=(_BLENDING, *_HARDENING)
    ),
    # More starts, kept apart for longer; jumps with the sectors free; and more points.
    Effort.THOROUGH: _Effort(
        seeds=40,
        whole_shots=(
            *[replace(_BROAD, points=2500, entrants=24, parents=16, chains=16, jumps=16, temperature=0.003)]
            * 2,
            *[replace(_MIDDLE, points=4000, sharpness=64, entrants=16, parents=8, chains=8, jumps=20)] * 2,
            *[replace(_NARROW, points=9000, entrants=8, parents=4, chains=4, jumps=24)] * 2,
        ),
        sectors=(
            replace(_BLENDING, points=14_000, entrants=4),
            *[replace(_PRESSING_BLENDS, points=14_000, entrants=4, chains=4, jumps=10)] * 2,
            *(
                replace(each, points=24_000, entrants=4, settling_steps=2 * each.settling_steps)
                for each in _HARDENING
            ),
        ),
    ),
}


def schedule_for(effort: Effort, *, sectors: bool, one_tumour: bool) -> Schedule:
    chosen = _EFFORTS[effort]
    *first, last = chosen.whole_shots
    searching = [*first, replace(last, checks_reach=True), _CHOOSING]
    if sectors:
        searching = [*(replace(each, only_leans=True) for each in chosen.whole_shots), *chosen.sectors]
        if effort is Effort.STANDARD and not one_tumour:
            # A small lesion's best number of shots shows only once its sectors are free.
            searching.insert(len(chosen.whole_shots) + 1, _BLENDED_JUMPS)
    opening = replace(
        _OPENING, entrants=chosen.seeds, parents=chosen.seeds * 4 // 5, chains=chosen.seeds * 4 // 5
    )
    return Schedule(
        seeds=chosen.seeds,
        opening=(opening,),
        searching=tuple(searching),
        pressing=_PRESSING_BLENDS if sectors else _NARROW,
        polishing=_POLISHING,
        rounding=_ROUNDING,
    )

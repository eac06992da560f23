"""The dose method: all lesions' searches run in step, and the final dose decides what is met."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.dose.engine import DoseEngine
from core.dose.shot import Shot
from core.geometry import Floats
from core.model.lesions import is_one_tumour
from core.model.plan import SEARCH_SHARE, DoseStep, PlanProgress, PlanProgressCallback
from core.model.problem import Problem
from core.optimise import tuning
from core.optimise.layout import Form, Layout
from core.optimise.measures import Figures
from core.optimise.samples import limit_points
from core.optimise.schedules import Round, Schedule, schedule_for
from core.optimise.search import LesionSearch
from core.planning.assessment import Assessment
from core.planning.cross_dose import CrossDose, neighbours_of
from core.planning.delivery import deliver_shots
from core.planning.penalties import Hold, LimitPenalties, TimePenalty
from core.planning.shot_limits import shots_allowed
from core.support.work import CancelCheck, parallel_map


@dataclass(frozen=True, eq=False)
class _Start:
    """The state, with no limit heeded, from which the searches begin and restart after a relaxation."""

    populations: list[list[Layout]]
    paddick: float
    limit_shares: Floats


class DosePlanner:
    """The dose method's planner, for a single call of `plan`.

    `given` are the shots so far. Locked ones stay as they are, and the rest are where their lesions'
    searches start. Of `lesion_numbers`, the lesions to be searched, those with no such shot start afresh.
    With `times_only`, the shots get new times and no other change.
    """

    def __init__(
        self,
        problem: Problem,
        engine: DoseEngine,
        given: Sequence[Shot],
        lesion_numbers: Sequence[int],
        *,
        seed: int,
        times_only: bool = False,
        report: PlanProgressCallback,
        cancelled: CancelCheck,
    ) -> None:
        self._problem, self._engine, self._given = problem, engine, given
        self._report, self._cancelled, self._times_only = report, cancelled, times_only
        self._owners = [None if shot.locked else problem.lesion_number(shot) for shot in given]
        self._held = [shot for shot in given if shot.locked]
        allowed = [
            max(count, self._owners.count(n)) for n, count in enumerate(shots_allowed(problem, self._held))
        ]
        self._numbers = [n for n in lesion_numbers if allowed[n]]
        self._for_conformity = is_one_tumour(problem.lesions)
        of_limits = parallel_map(lambda limit: limit_points(limit, problem.lesions), problem.limits)

        def search(n: int) -> LesionSearch:
            gammas_deg = [shot.gamma_deg for shot in self._given_to(n)] or [problem.delivery.gamma_deg]
            return LesionSearch(
                problem,
                engine,
                problem.lesions[n],
                neighbours=neighbours_of(problem.lesions[n], problem.lesions),
                of_limits=of_limits,
                for_conformity=self._for_conformity,
                max_shots=allowed[n],
                gammas_deg=gammas_deg if times_only else [statistics.mode(gammas_deg)],
                seed=(seed, n),
                cancelled=cancelled,
            )

        self._searches = parallel_map(search, self._numbers)
        self._limits, self._time = LimitPenalties(problem), TimePenalty(problem)
        self._fraction, self._rounds_left = 0.0, 1

    def plan(self) -> Assessment:
        problem = self._problem
        schedule = schedule_for(
            problem.search.effort, sectors=problem.uses_sectors, one_tumour=self._for_conformity
        )
        schedule = Schedule.for_times() if self._times_only else schedule
        if not self._searches:
            return self._delivered()
        self._rounds_left = len(schedule)
        start = self._open(schedule)
        first = self._search_and_finish(schedule, start)
        held = self._limits.which(Hold.HELD)
        if self._cancelled() or not (self._limits.final_shares(first)[held] > 1).any():
            return first
        # Polishing cannot change sizes or sectors. It has widened the margins, which a new search can use.
        self._start_again(schedule, start)
        second = self._search_and_finish(schedule, start)

        def shortfall(found: Assessment) -> tuple[int, float]:
            return sum(not goal.met for goal in found.goals), self._limits.final_shares(found)[held].max()

        return min(first, second, key=shortfall)

    def _search_and_finish(self, schedule: Schedule, start: _Start) -> Assessment:
        """Repeat the search until every limit is met, only just missed or relaxed, and the time fits."""
        fitting: list[Assessment] = []
        while True:
            if self._search(schedule, start):
                searched_at = self._time.weight
                assessment = self._finish(schedule)
                final_min, shares = _beam_on_min(assessment.shots), self._limits.final_shares(assessment)
                if not self._cancelled() and self._is_out_of_reach(shares, start, slack=0.0):
                    # Relax a limit, so that no plan loses conformity for it and then misses it anyway.
                    self._limits.relax(shares, start.limit_shares)
                else:
                    fitting += [] if self._time.is_missed_by(final_min) else [assessment]
                    if self._cancelled() or not self._time.try_again(searched_at, final_min):
                        return max(fitting, key=lambda each: _beam_on_min(each.shots), default=assessment)
            self._start_again(schedule, start)

    def _start_again(self, schedule: Schedule, start: _Start) -> None:
        self._rounds_left += len(schedule)
        for search, population in zip(self._searches, start.populations, strict=True):
            search.start_from(population)

    def _open(self, schedule: Schedule) -> _Start:
        self._cross_dose = CrossDose(self._engine, self._searches, self._held)

        def begin(n: int) -> None:
            search, own = self._searches[n], self._given_to(self._numbers[n])
            self._cross_dose.inform(n, exact=False)
            if own:
                search.start_from([search.model.layout(own)])
            else:
                search.start_afresh(schedule.seeds)

        for group in self._cross_dose.turns():
            parallel_map(begin, group)
        self._report_step()
        for round_ in schedule.opening:
            self._run(round_, max_penalty=0.0)
        populations = [search.population for search in self._searches]
        return _Start(populations, self._step().paddick, self._limits.shares(self._figures))

    def _search(self, schedule: Schedule, start: _Start) -> bool:
        """Run the searching rounds. Return False if a limit was relaxed and the search must begin again."""
        for round_ in schedule.searching:
            if self._cancelled():
                break
            self._run(round_, max_penalty=tuning.LEANING_PENALTY if round_.only_leans else math.inf)
            if round_.checks_reach:
                shares = self._press(schedule.pressing)
                if not self._cancelled() and self._is_out_of_reach(shares, start, slack=tuning.EARLY_SLACK):
                    self._limits.relax(shares, start.limit_shares)
                    return False
        return True

    def _press(self, round_: Round) -> Floats:
        """Repeat a round for as long as a missed limit keeps getting nearer. Return the limits' shares."""
        earlier = math.inf
        for _ in range(tuning.MOST_PRESSINGS):
            shares = self._limits.shares(self._figures)
            excess = shares[self._limits.which(Hold.HELD)].max(initial=0) - 1
            if self._cancelled() or not tuning.NEAR_MISS - 1 < excess < tuning.PRESSING_PACE * earlier:
                break
            earlier, self._rounds_left = excess, self._rounds_left + 1
            self._run(round_)
        return self._limits.shares(self._figures)

    def _finish(self, schedule: Schedule) -> Assessment:
        """Polish on the beam-by-beam dose, and again if the final dose just misses a goal."""
        for attempt in range(tuning.MOST_CORRECTIONS + 1):
            if not self._cancelled():
                self._run(schedule.polishing)
            for _ in range(tuning.MOST_LANDINGS):
                if self._cancelled() or self._has_landed():
                    break
                self._run(replace(schedule.polishing, corrects=False))
            if not self._cancelled():
                self._run(schedule.rounding)
            elif any(search.population[0].form is Form.BLENDED for search in self._searches):
                self._run(schedule.after_cancelling)
            assessment = self._delivered()
            if attempt == tuning.MOST_CORRECTIONS or self._cancelled() or not self._correct(assessment):
                break
        return assessment

    def _has_landed(self) -> bool:
        """Return whether one more round would bring the time or a limit no nearer to being met."""
        shares = self._limits.shares(self._figures)[self._limits.which(Hold.HELD)]
        excess = self._time.excess(self._estimate_min())
        return (
            -tuning.TIME_TO_SPARE < excess < tuning.TIME_MARGIN / 4
            and not ((shares > 1 - tuning.LIMIT_MARGIN / 2) & (shares < tuning.NEAR_MISS)).any()
        )

    def _correct(self, assessment: Assessment) -> bool:
        """Tighten each bound that the final dose just misses. Return False if there is none."""
        shares = self._limits.final_shares(assessment)
        was_in_reach = self._limits.shares(self._figures) < tuning.NEAR_MISS
        misses_limit = bool(((shares > 1) & was_in_reach & self._limits.which(Hold.HELD)).any())
        final_min = _beam_on_min(assessment.shots)
        misses_time = self._time.is_missed_by(final_min) and not self._time.is_missed_by(
            final_min / tuning.NEAR_MISS
        )
        self._limits.correct(self._figures, assessment)
        self._time.correct(self._estimate_min(), final_min)
        tightened = [
            search.terms.correct(search.figures, assessment.lesion_indices[number])
            for search, number in zip(self._searches, self._numbers, strict=True)
        ]
        return misses_limit or misses_time or any(tightened)

    def _is_out_of_reach(self, shares: Floats, start: _Start, *, slack: float) -> bool:
        held = self._limits.which(Hold.HELD)
        if (shares[held] > 1 + max(slack, tuning.SLIGHT_MISS)).any():
            return True
        is_costly = self._step().paddick < start.paddick - tuning.MOST_PADDICK_COST - slack
        is_free_in_time = self._problem.goals.max_time_min is None
        return (
            self._for_conformity
            and is_free_in_time
            and is_costly
            and bool((start.limit_shares[held] > 1).any())
        )

    def _run(self, round_: Round, *, max_penalty: float = math.inf) -> None:
        exact = round_.is_final
        self._cross_dose.exchange(exact=exact)
        exponent = tuning.LANDING_TIME_EXPONENT if exact else tuning.TIME_EXPONENT
        if not max_penalty:  # an opening round heeds no constraint
            exponent = 0.0
        time = self._time.demand(self._estimate_min(), exponent=exponent)
        demands = self._limits.demands(
            self._figures, time, max_penalty=max_penalty, blended=round_.form is Form.BLENDED
        )

        def run(n: int) -> None:
            if round_.can_be_skipped and self._cancelled():
                return
            self._cross_dose.inform(n, exact=exact)
            self._searches[n].run(round_, demands)

        for group in self._cross_dose.turns():
            parallel_map(run, group)
        if self._problem.limits and len(self._searches) > 1:
            self._update_limited_figures()
        self._time.follow(self._estimate_min(), exponent=exponent)
        self._fraction += (SEARCH_SHARE - self._fraction) / max(2, self._rounds_left + 1)
        self._rounds_left -= 1
        self._report_step()

    def _update_limited_figures(self) -> None:
        """Measure the limits again, since each lesion saw the dose that others gave before their turns."""
        on_limits_gy = self._cross_dose.present_gy_on_limits()
        for search in self._searches:
            search.measure_limits(on_limits_gy)

    def _report_step(self) -> None:
        count = len(self._searches)
        what = self._searches[0].lesion.target if count == 1 else f"{count} lesions"
        self._report(PlanProgress(self._fraction, f"Optimising {what}", self._step()))

    @property
    def _figures(self) -> list[Figures]:
        return [search.figures for search in self._searches]

    def _estimate_min(self) -> float:
        return _beam_on_min(self._held) + sum(float(s.model.times_min(s.best).sum()) for s in self._searches)

    def _step(self) -> DoseStep:
        volumes_cc = np.array([search.measures.volume_cc for search in self._searches])
        covered_cc = float(volumes_cc @ [each.coverage for each in self._figures])
        treated_cc = sum(each.treated_cc for each in self._figures) or math.nan
        return DoseStep(
            shots=tuple(shot for shot, _ in self._shots()),
            coverage=min(each.coverage for each in self._figures),
            paddick=covered_cc**2 / (float(volumes_cc.sum()) * treated_cc),
            gradient_index=sum(each.half_treated_cc for each in self._figures) / treated_cc,
            v12_cc=sum(each.v12_cc for each in self._figures),
        )

    def _given_to(self, lesion_number: int) -> list[Shot]:
        return [shot for shot, owner in zip(self._given, self._owners, strict=True) if owner == lesion_number]

    def _shots(self) -> list[tuple[Shot, int | None]]:
        """Return each shot with its lesion, or None if held. They take the given shots' places first."""
        found: Mapping[int, list[Shot]] = {
            n: list(s.shots()) for n, s in zip(self._numbers, self._searches, strict=True)
        }
        placed: list[tuple[Shot, int | None]] = []
        for shot, owner in zip(self._given, self._owners, strict=True):
            if owner is None:
                placed.append((shot, None))
            elif found[owner]:
                new = found[owner].pop(0)
                placed.append((replace(shot, time_min=new.time_min) if self._times_only else new, owner))
        return placed + [(shot, number) for number, rest in found.items() for shot in rest]

    def _delivered(self) -> Assessment:
        self._report(PlanProgress(self._fraction, "Calculating dose"))
        shots, numbers = zip(*self._shots(), strict=True)
        return deliver_shots(self._problem, self._engine, shots, numbers)


def _beam_on_min(shots: Sequence[Shot]) -> float:
    return round(sum(shot.time_min for shot in shots), 2)

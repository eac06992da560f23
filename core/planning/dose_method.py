"""The dose method over all targets: the order of the searches, and which limits are held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.dose.dose_grid import DoseEngine
from core.dose.shot import Shot, with_times
from core.model.options import Effort
from core.model.plan import SEARCH_SHARE, DoseStep, PlanProgress, PlanProgressCallback
from core.model.problem import Problem
from core.optimise.columns import settle_times
from core.optimise.descent import Layout
from core.optimise.judge import Figures, Judge
from core.optimise.search import OPENING, SCHEDULES, Draft, Search
from core.optimise.sectors import STEPS, SectorSearch
from core.packing.anneal import rough_packings
from core.planning.assessment import Assessment
from core.planning.delivery import by_target, deliver
from core.support.work import CancelCheck

MAX_PADDICK_COST = 0.15  # of meeting the limits; past this, one is left unmet
_HELD_PRICE, _FIRST_PRICE, _YIELDED_PRICE = 8.0, 30.0, 0.25
_PACKED_PERCENT = 80.0  # a shot's dose is wider than its sphere
_EARLY_SLACK = 0.06  # a search that is further off than this will not get there
_MAX_TRIMS = 2
_NEAR_MISS = 1.04  # a miss this small comes from sampling, and a trim will mend it


@dataclass(frozen=True, eq=False)
class _Start:
    """Where a target's search begins, and begins again whenever a limit gives way."""

    search: Search
    population: list[Layout]
    free: Figures  # with no limit heeded
    shots: Sequence[Shot] = ()  # if a plan is being refined


class DosePlanner:
    """Use one for a single call of `plan`, `refine` or `weigh`."""

    def __init__(
        self,
        problem: Problem,
        engine: DoseEngine,
        seed: int,
        report: PlanProgressCallback,
        cancelled: CancelCheck,
    ) -> None:
        self._problem, self._engine, self._seed = problem, engine, seed
        self._report, self._cancelled = report, cancelled
        self._judges: dict[int, Judge] = {}
        self._groups: list[Sequence[Shot]] = [() for _ in problem.targets]  # the shots that may change
        self._locked: list[Shot] = []
        self._rounds = SCHEDULES[Effort.QUICK if problem.uses_sectors else problem.effort]
        steps = len(OPENING) + len(self._rounds) + 1 + problem.uses_sectors * STEPS[problem.effort][1]
        self._steps_left, self._fraction = steps * len(problem.targets), 0.0

    def plan(self) -> Assessment:
        # Every target gets a rough plan first, so that each is then refined in the dose of all the others.
        openings = [self._open(n) for n in range(len(self._groups))]
        return self._improve(dict(enumerate(openings)))

    def refine(self, shots: Sequence[Shot]) -> Assessment:
        starts = {}
        for n in self._adopt(shots):
            judge, group = self._judge(n), self._groups[n]
            search = self._whole_shot_search(n, max(len(group), self._room(n)))
            search.start_from_shots(group)
            free = judge.figures(settle_times(judge, group, passes=0).fine_dose)
            starts[n] = _Start(search, search.population, free, group)
        return self._improve(starts)

    def weigh(self, shots: Sequence[Shot]) -> Assessment:
        """New times, and no other change."""
        for n in self._adopt(shots):
            judge, start = self._judge(n), self._groups[n]
            free = self._show(n, settle_times(judge, start, passes=5))
            judge.limit_prices[:] = self._held_price
            while True:
                figures = self._show(n, settle_times(judge, start, passes=5))
                if not self._out_of_reach(judge, figures.paddick, figures.limit_shares, free, 0.01):
                    break
                self._give_way(judge, figures.limit_shares, free)
        return self._finish(may_move=False)

    @property
    def _held_price(self) -> float:
        return _FIRST_PRICE if self._problem.limits_first else _HELD_PRICE

    def _adopt(self, shots: Sequence[Shot]) -> list[int]:
        """Takes these as the present shots, and returns the targets that have unlocked ones."""
        self._locked = [shot for shot in shots if shot.locked]
        self._groups = list(by_target(self._problem, [shot for shot in shots if not shot.locked]))
        return [n for n, group in enumerate(self._groups) if group]

    def _judge(self, n: int) -> Judge:
        """The target's judge, told of the present dose from all other shots."""
        if n not in self._judges:
            self._judges[n] = Judge(self._problem, self._problem.targets[n], self._engine)
        others = [shot for m, group in enumerate(self._groups) if m != n for shot in group]
        self._judges[n].count_dose_from([*self._locked, *others])
        return self._judges[n]

    def _room(self, n: int) -> int:
        return max(1, self._problem.shot_limit - len(by_target(self._problem, self._locked)[n]))

    def _whole_shot_search(self, n: int, max_shots: int) -> Search:
        return Search(self._judge(n), max_shots, (self._seed, n), self._cancelled)

    def _open(self, n: int) -> _Start:
        """Packs a target and anneals it briefly, heeding no limit. That shows what the limits cost."""
        count = self._room(n)
        task = self._problem.packing_task(self._problem.targets[n])
        task = replace(task, coverage_percent=_PACKED_PERCENT, avoid=(), max_spheres=count)
        search = self._whole_shot_search(n, count)
        search.start_from_spheres(
            rough_packings(task, self._seed, 1 if self._cancelled() else OPENING[0].chains)
        )
        for draft in search.drafts(OPENING, polish=False):
            self._show(n, draft)
            if self._cancelled():
                break
        return _Start(search, search.population, self._judges[n].figures(draft.fine_dose))

    def _improve(self, starts: dict[int, _Start]) -> Assessment:
        for n in starts:
            self._judges[n].limit_prices[:] = self._held_price
        pending = list(starts)
        while True:
            for n in pending:
                self._search_within_limits(n, starts[n])
            assessment = self._finish(may_move=True)
            # The final dose has the last word, so no plan pays for a limit and then misses it.
            shares = tuple(assessment.limited_gy(limit) / limit.gy for limit in self._problem.limits)
            pending = [
                n
                for n, start in starts.items()
                if self._out_of_reach(self._judges[n], assessment.indices[n].paddick, shares, start.free, 0.0)
            ]
            if not pending or self._cancelled():
                return assessment
            for n in pending:
                self._give_way(self._judges[n], shares, starts[n].free)

    def _search_within_limits(self, n: int, start: _Start) -> None:
        judge = self._judge(n)
        while not self._cancelled():
            start.search.population, is_lost = start.population, False
            for count, draft in enumerate(self._drafts(n, start.search, start.shots), 1):
                figures = self._show(n, draft)
                may_stop = count >= 3 and not self._problem.uses_sectors
                is_lost = self._out_of_reach(
                    judge, figures.paddick, figures.limit_shares, start.free, _EARLY_SLACK
                )
                if self._cancelled() or (is_lost and may_stop):
                    break
            if not is_lost:
                return
            self._give_way(judge, figures.limit_shares, start.free)

    def _drafts(self, n: int, search: Search, sector_start: Sequence[Shot]) -> Iterator[Draft]:
        if not self._problem.uses_sectors:
            yield from search.drafts(self._rounds, polish=True)
            return
        if not sector_start:
            # Sectors will do the shielding, so whole shots only lean away from the limits.
            prices = self._judges[n].limit_prices
            held, prices[:] = prices.copy(), _YIELDED_PRICE / 2
            for draft in search.drafts(self._rounds, polish=False):
                yield draft
            prices[:] = held
        sectors = SectorSearch(
            self._judges[n], max(len(sector_start), self._room(n)), (self._seed, n), self._cancelled
        )
        mixed = any(shot.sectors_mm for shot in sector_start)
        yield from sectors.drafts(sector_start or draft.shots, self._problem.effort, relax=not mixed)

    def _out_of_reach(
        self, judge: Judge, paddick: float, shares: Sequence[float], free: Figures, slack: float
    ) -> bool:
        held = judge.limit_prices == _HELD_PRICE
        if not (np.array(free.limit_shares)[held] > 1).any():
            return False
        too_costly = paddick < free.paddick - MAX_PADDICK_COST - slack
        return too_costly or max(np.array(shares)[held]) > 1 + slack

    def _give_way(self, judge: Judge, shares: Sequence[float], free: Figures) -> None:
        """One held limit becomes a mild preference: the worst missed, or else the one that asked most."""
        held = judge.limit_prices == _HELD_PRICE
        missed = np.array(shares) * held
        asked = np.array(free.limit_shares) * held
        judge.limit_prices[(missed if missed.max() > 1 else asked).argmax()] = _YIELDED_PRICE
        self._steps_left = max(0, self._steps_left) + len(self._rounds)

    def _show(self, n: int, draft: Draft) -> Figures:
        figures = self._take(n, draft)
        step = DoseStep(
            shots=(*self._locked, *(shot for group in self._groups for shot in group)),
            coverage=figures.coverage,
            paddick=figures.paddick,
            gradient_index=figures.gradient_index,
        )
        self._fraction += (SEARCH_SHARE - self._fraction) / max(1, self._steps_left)
        self._steps_left -= 1
        self._report(
            PlanProgress(self._fraction, f"Optimising {self._problem.targets[n].structure.name}", step)
        )
        return figures

    def _take(self, n: int, draft: Draft) -> Figures:
        figures = self._judges[n].figures(draft.fine_dose, limits_first=self._problem.limits_first)
        self._groups[n] = with_times(draft.shots, figures.scale * np.array([s.time_min for s in draft.shots]))
        return figures

    def _finish(self, *, may_move: bool) -> Assessment:
        for attempt in range(_MAX_TRIMS + 1):
            for n in self._judges:
                if attempt and may_move and not self._problem.uses_sectors and not self._cancelled():
                    search = self._whole_shot_search(n, len(self._groups[n]))
                    search.start_from_shots(self._groups[n])
                    self._take(n, next(search.drafts((), polish=True)))
                if not self._cancelled():  # the times make up for rounding the positions
                    self._take(
                        n, settle_times(self._judge(n), [shot.deliverable() for shot in self._groups[n]])
                    )
            self._report(PlanProgress(self._fraction, "Calculating dose"))
            assessment = deliver(self._problem, self._engine, self._groups, locked=self._locked)
            if attempt == _MAX_TRIMS or self._cancelled() or not self._trim(assessment):
                break
        return assessment

    def _trim(self, assessment: Assessment) -> bool:
        """Tightens each bound that the final dose just misses. False if there is none."""
        shares = np.array([assessment.limited_gy(limit) / limit.gy for limit in self._problem.limits])
        lowest, highest = self._problem.isodose_range_percent
        trimmed = False
        for n, judge in self._judges.items():
            missed = (shares > 1) & (shares < _NEAR_MISS) & (judge.limit_prices >= _HELD_PRICE)
            judge.limit_trims[missed] /= shares[missed] * 1.003
            isodose_percent = assessment.indices[n].isodose_percent
            too_even, too_hot = isodose_percent / highest, lowest / isodose_percent
            if 1 < too_even < _NEAR_MISS**2:
                judge.range_trims[0] *= too_even * 1.005
            if 1 < too_hot < _NEAR_MISS**2:
                judge.range_trims[1] /= too_hot * 1.005
            trimmed |= bool(missed.any()) or 1 < max(too_even, too_hot) < _NEAR_MISS**2
        return trimmed

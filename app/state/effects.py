"""A plan's further metrics, such as BED and V20, worked out in a worker when a page first asks for them."""

from weakref import WeakKeyDictionary

from PySide6.QtCore import QObject, Signal

from app.state.session import Session
from core import Plan, bed_of
from core.dose import Dose
from core.metrics import Dvh, tissue_dvh
from core.planning import IrradiatedVolumes, are_irradiated_volumes_known, irradiated_volumes, is_bed_known


class Effects(QObject):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._worker, self._measurer = session.new_worker(), session.new_worker()
        self._requested: list[object] = []
        self._measured: list[Dose] = []
        self._tissue: WeakKeyDictionary[Dose, Dvh] = WeakKeyDictionary()
        session.opened.connect(self._requested.clear)
        session.opened.connect(self._measured.clear)

    def are_known(self, *plans: Plan) -> bool:
        """Return whether BED and V20 or V24 are known. If not, `changed` follows when they are."""
        missing = [plan for plan in plans if not (is_bed_known(plan) and are_irradiated_volumes_known(plan))]
        if missing and self._requested != (doses := [plan.dose for plan in missing]):
            self._requested[:] = doses  # one that failed is not asked for again
            self._worker.submit(
                lambda *_: [(bed_of(each), irradiated_volumes(each)) for each in missing],
                lambda _: self.changed.emit(),
            )
        return not missing

    def volumes(self, plan: Plan | None) -> IrradiatedVolumes | None:
        """Return the plan's V12, V20 or V24; or None, and then `changed` follows when they are known."""
        if plan and are_irradiated_volumes_known(plan):
            return irradiated_volumes(plan)
        if plan:
            self._measure(plan)
        return None

    def tissue_dvh(self, plan: Plan | None) -> Dvh | None:
        """Return the DVH of the tissue around the shots of a plan that has no target, once it is known."""
        if plan and _needs_tissue_dvh(plan) and plan.dose not in self._tissue:
            self._measure(plan)
        return self._tissue.get(plan.dose) if plan else None

    def _measure(self, plan: Plan) -> None:
        def work(*_: object) -> Dvh | None:
            irradiated_volumes(plan)
            return tissue_dvh(plan.dose, plan.shots) if _needs_tissue_dvh(plan) else None

        def keep(dvh: Dvh | None) -> None:
            if dvh:
                self._tissue[plan.dose] = dvh
            self.changed.emit()

        if self._measured != [plan.dose]:
            self._measured[:] = [plan.dose]
            self._measurer.submit(work, keep)


def _needs_tissue_dvh(plan: Plan) -> bool:
    return bool(plan.shots) and not plan.problem.targets

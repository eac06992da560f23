"""The Plan page: what is asked for, of which machine, and how it is searched for."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QDateEdit, QLineEdit, QWidget

from app import dialogs
from app.bindings import Bindings
from app.panels.aims import Aims
from app.panels.shots import GAMMA_TIP
from app.panels.targets import TargetTable
from app.widgets import (
    ActionButton,
    Choice,
    Fold,
    Number,
    OptionalNumber,
    Page,
    column,
    configured,
    form,
    icon_button,
    label,
    row,
)
from app.workstation import Workstation
from core import Effort, InputError, Method, built_in_machine, load_machine
from core.dose import BUILT_IN_UNITS, GAMMA_ANGLES_DEG
from core.model import (
    DEFAULT_MAX_SHOTS,
    MAX_BEAM_ON_WEIGHT,
    MAX_FRACTIONS,
    MAX_MARGIN_MM,
    MAX_SETUP_ERROR_MM,
    SETTING_GROUPS,
    parse_sphere_set,
    sphere_set_text,
)
from core.packing import MAX_SPHERES
from core.prescription import Prescription
from core.structures import Role

_METHODS = {
    Method.DOSE: "Optimise dose",
    Method.ANNEAL: "Pack spheres: annealer",
    Method.HEURISTIC: "Pack spheres: published",
}
_SITE_TIP = "The machine, its dose rate and its calibration date are remembered for new cases."
_MOST_COLLIMATORS = 8
_LEAST_HEAD_CC = 100.0  # a smaller structure is not offered as the skin


class PrescriptionPage(Page):
    def __init__(self, station: Workstation, targets: TargetTable) -> None:
        super().__init__()
        self._session, self._prescribe = station.session, station.planning.prescribe
        self._planning = station.planning
        self._bindings = Bindings(station.session)
        self._aims = Aims(station, targets)
        bind = self._bindings.bind
        self._machines = bind(
            Choice(tip=_SITE_TIP), lambda: self._now.delivery.machine, self._planning.use_machine, "machine"
        )
        self._sizes = [
            bind(QCheckBox(), partial(self._allows, n), partial(self._allow, n), f"size_{n}")
            for n in range(_MOST_COLLIMATORS)
        ]
        self._dose_options, self._sphere_options = self._build_dose_options(), self._build_sphere_options()
        self._decayed = label(kind="hint", wrap=True)
        self._dates = column(
            form(("Calibrated", self._day("calibrated_on")), ("Treated", self._day("treated_on"))),
            self._decayed,
        )
        self._skin = bind(
            Choice(tip="Beams are attenuated from it. With none, every depth is 80 mm."),
            lambda: (self._now.use_skin, self._now.skin_uid if self._now.use_skin else None),
            lambda choice: self._prescribe(use_skin=choice[0], skin_uid=choice[1]),
            "skin",
        )
        methods = Choice((text, method) for method, text in _METHODS.items())
        load = configured(
            icon_button("folder-open-outline", "Load a machine file", self._load_machine),
            objectName="load_machine",
        )
        gamma = Choice(((f"{deg}°", deg) for deg in GAMMA_ANGLES_DEG), f"{GAMMA_TIP} It is for new shots.")
        self._frame, self._find_frame = label(wrap=True), ActionButton(station.actions["find_frame"], "Find")
        self._find_frame.setFixedWidth(60)
        self._totals = label("Doses and limits are totals; times are for one fraction.", "hint", wrap=True)
        self.fill(
            self._aims,
            self._build_margins(),
            label("Goals", "heading"),
            self._build_goals(),
            self._totals,
            label("How", "heading"),
            form(
                ("Machine", row(self._machines, load)),
                ("Method", bind(methods, lambda: self._now.search.method, self._use_method, "method")),
                ("Gamma angle", self._plain(gamma, "gamma_deg")),
                ("Frame", row(self._frame, self._find_frame)),
            ),
            Fold(
                "Search settings",
                self._build_shot_options(),
                self._dose_options,
                self._sphere_options,
                self._build_rare_options(),
            ),
            Fold(
                "Dose rate and skin",
                form(
                    ("Skin", self._skin),
                    (
                        "Dose rate",
                        bind(
                            Number(0.1, 10, 3, " Gy/min", step=0.1, tip=_SITE_TIP),
                            lambda: self._now.delivery.dose_rate_gy_per_min,
                            lambda rate: self._planning.set_site(dose_rate_gy_per_min=rate),
                            "dose_rate_gy_per_min",
                        ),
                    ),
                ),
                bind(
                    QCheckBox("Decay it from a calibration date"),
                    lambda: bool(self._now.calibrated_on),
                    self._use_decay,
                    "decay",
                ),
                self._dates,
            ),
        )
        station.session.changed.connect(self._refresh)

    @property
    def _now(self) -> Prescription:
        return self._session.case.prescription

    def _setting(self, name: str) -> Any:
        group = SETTING_GROUPS.get(name)
        return getattr(getattr(self._now, group) if group else self._now, name)

    @property
    def _allowed_mm(self) -> tuple[int, ...]:
        return self._now.search.collimators_mm_of(self._now.delivery.machine)

    def _plain(self, widget: QWidget, field: str, convert: Callable[[Any], Any] = lambda value: value) -> Any:
        return self._bindings.bind(
            widget, lambda: self._setting(field), lambda v: self._prescribe(**{field: convert(v)}), field
        )

    def _optional(self, number: OptionalNumber, field: str, convert: Callable[[float], float] = float) -> Any:
        return self._bindings.bind(
            number,
            lambda: self._setting(field) or 0,
            lambda value: self._prescribe(**{field: convert(value) or None}),
            field,
        )

    def _build_margins(self) -> QWidget:
        def selected_mm() -> float:
            target = self._session.selected
            return self._now.margin_mm_of(target) if target else 0.0

        def field(get: Callable[[], float], put: Callable[[float], None], name: str) -> Any:
            tip = "Grows the target in 3D, and follows edits of its outline. The dose is planned to it."
            return self._bindings.bind(Number(0, MAX_MARGIN_MM, 1, " mm", step=0.5, tip=tip), get, put, name)

        every = field(lambda: self._now.margin_mm, self._planning.set_margin, "target_margin")
        own = field(
            selected_mm, lambda mm: self._planning.set_margin(mm, self._session.selected), "own_margin"
        )
        self._own_name = label(wrap=True)
        self._own_margin = row(self._own_name, own)
        tip = "The standard deviation of the patient's shift along each axis. Results shows what it can cost."
        shift = OptionalNumber("none", 0.1, MAX_SETUP_ERROR_MM, 1, " mm", usual=0.5, step=0.1, tip=tip)
        return column(
            form(("Margin", every), ("Set-up error", self._plain(shift, "setup_error_mm"))), self._own_margin
        )

    def _build_goals(self) -> QWidget:
        coverage = self._bindings.bind(
            Number(50, 100, 1, " %", tip="Of each lesion"),
            lambda: self._now.goals.coverage_percent_for(self._now.search.method),
            self._use_coverage,
            "coverage",
        )
        tip = "The minimum dose in 99.9% of each lesion, as a share of its prescription. 0 is none."
        least = OptionalNumber("none", 30, 100, 0, " %", usual=80, step=5, tip=tip)
        tip = "Beam-on time of one fraction, over all targets. Coverage comes before it. 0 is any."
        longest = OptionalNumber("any", 0.1, 10_000, 1, " min", usual=60, step=5, tip=tip)
        return form(
            ("Fractions", self._plain(Number(1, MAX_FRACTIONS), "fractions", int)),
            ("Coverage", coverage),
            ("Minimum dose", self._optional(least, "min_dose_percent")),
            ("Maximum time", self._optional(longest, "max_time_min")),
        )

    def _build_shot_options(self) -> QWidget:
        tip = "For each target. At 0 it is automatic, and grows with the target's lesions."
        most = OptionalNumber("automatic", 1, MAX_SPHERES, usual=DEFAULT_MAX_SHOTS, tip=tip)
        return form(
            ("Maximum shots", self._optional(most, "max_shots", int)),
            ("Collimators", row(*self._sizes, stretch=True)),
        )

    def _build_rare_options(self) -> QWidget:
        seed = self._plain(Number(0, 999_999, tip="The same seed gives the same plan"), "seed", int)
        return column(
            form(("Seed", seed)),
            self._plain(QCheckBox("Limits first: give up coverage for them"), "limits_first"),
        )

    def _day(self, field: str) -> QWidget:
        edit = configured(QDateEdit(), calendarPopup=True, displayFormat="yyyy-MM-dd", keyboardTracking=False)
        return self._bindings.bind(
            edit,
            lambda: self._setting(field) or date.today(),
            lambda v: self._planning.set_site(**{field: v}),
            field,
        )

    def _build_dose_options(self) -> QWidget:
        def end(n: int) -> QWidget:
            def put(percent: float) -> None:
                ends = list(self._now.goals.isodose_range_percent)
                ends[n] = percent
                self._prescribe(isodose_range_percent=tuple(ends))

            number = Number(
                20, (90, 100)[n], 0, " %", step=5, tip="The prescription as a share of the maximum dose"
            )
            return self._bindings.bind(
                number, lambda: self._now.goals.isodose_range_percent[n], put, f"isodose_{n}"
            )

        tip = "How much beam-on time matters: 0 for not at all, and 10 for much shorter plans"
        return form(
            ("Effort", self._plain(Choice((each.title(), each) for each in Effort), "effort")),
            ("Isodose", row(end(0), label("to"), end(1))),
            (
                "Weight of time",
                self._plain(Number(0, MAX_BEAM_ON_WEIGHT, 1, step=0.5, tip=tip), "beam_on_weight"),
            ),
        )

    def _build_sphere_options(self) -> QWidget:
        def weight(field: str, tip: str) -> QWidget:
            return self._bindings.bind(
                Number(0, 100, 2, step=0.25, tip=tip),
                lambda: getattr(self._now.search.weights, field),
                lambda value: self._prescribe(weights=replace(self._now.search.weights, **{field: value})),
                f"weight_{field}",
            )

        fixed = self._bindings.bind(
            QLineEdit(placeholderText="any; or like 2x18, 3x14, 4x8"),
            lambda: sphere_set_text(self._now.search.fixed_spheres_mm),
            lambda text: self._prescribe(fixed_spheres_mm=parse_sphere_set(text)),
            "fixed_spheres",
        )
        return form(
            ("Spheres", fixed),
            (
                "Miscovered",
                weight("miscovered", "The cost of healthy tissue in a sphere, per percent of the target"),
            ),
            (
                "Overlapped",
                weight("overlapped", "The cost of volume in several spheres, per percent of the target"),
            ),
            (
                "Critical",
                weight("critical", "The cost of a critical structure in a sphere, per percent of the target"),
            ),
            ("Each shot", weight("shot", "The cost of one more shot")),
        )

    def _use_method(self, method: Method) -> None:
        self._prescribe(
            method=method, fixed_spheres_mm=() if method is Method.DOSE else self._now.search.fixed_spheres_mm
        )

    def _use_coverage(self, percent: float) -> None:
        self._prescribe(
            coverage_percent=None if percent == self._now.search.method.default_coverage_percent else percent
        )

    def _load_machine(self) -> None:
        with self._session.reporting():
            for path in dialogs.pick_files(
                self, "Load a machine file", "Machine files (*.toml);;All files (*)"
            )[:1]:
                self._planning.use_machine(load_machine(path))

    def _use_decay(self, is_used: bool) -> None:
        today = date.today() if is_used else None
        self._planning.set_site(calibrated_on=today, treated_on=today)

    def _allows(self, number: int) -> bool:
        sizes = self._now.delivery.machine.sizes_mm
        return number < len(sizes) and sizes[number] in self._allowed_mm

    def _allow(self, number: int, _is_allowed: bool) -> None:
        if not (sizes := set(self._allowed_mm) ^ {self._now.delivery.machine.sizes_mm[number]}):
            raise InputError("At least one collimator must be allowed.")
        self._prescribe(collimators_mm=tuple(sorted(sizes)))

    def _refresh(self) -> None:
        if not self._session.is_open or self._session.editor.in_stroke:
            return
        now = self._now
        self._aims.refresh()
        selected, targets = self._session.selected, self._session.case.with_role(Role.TARGET)
        has_own = selected and (len(targets) > 1 or now.margin_mm_of(selected) != now.margin_mm)
        self._own_margin.setVisible(bool(has_own and selected in targets))
        self._own_name.setText(f"Margin of {selected.name} alone" if selected else "")
        frame = self._session.case.frame
        self._frame.setText("Leksell" if frame else "None")
        self._frame.setToolTip(frame.summary if frame else "The unit is taken as square to the scanner.")
        self._find_frame.setVisible(frame is None)
        self._totals.setVisible(now.delivery.fractions > 1)
        self._skin.offer(self._skin_choices())
        machines = dict.fromkeys([*map(built_in_machine, BUILT_IN_UNITS), now.delivery.machine])
        self._machines.offer(
            (each.name if n < len(BUILT_IN_UNITS) else f"{each.name} (version {each.model_version})", each)
            for n, each in enumerate(machines)
        )
        for n, box in enumerate(self._sizes):
            box.setVisible(n < len(now.delivery.machine.sizes_mm))
            box.setText("".join(map(str, now.delivery.machine.sizes_mm[n : n + 1])))
        self._bindings.refresh()
        self._dose_options.setVisible(now.search.method is Method.DOSE)
        self._sphere_options.setVisible(now.search.method is not Method.DOSE)
        self._dates.setVisible(now.calibrated_on is not None)
        try:
            when = (
                "as the imported plan states" if now.imported_rate_gy_per_min else "on the day of treatment"
            )
            self._decayed.setText(f"{now.treatment_rate_gy_per_min:.3f} Gy/min {when}")
        except InputError as error:
            self._decayed.setText(str(error))

    def _skin_choices(self) -> list[tuple[str, tuple[bool, str | None]]]:
        """Return each choice as whether a skin is used, and which structure gives it."""
        case, chosen_uid = self._session.case, self._now.skin_uid
        usual = "Automatic"
        if chosen_uid is None:
            usual += f": {case.skin.outline_name or 'from the image'}" if case.skin else ": none was found"
        outlines = [
            each
            for each in case.structures
            if each.uid == chosen_uid or (each.role is not Role.TARGET and each.volume_cc >= _LEAST_HEAD_CC)
        ]
        return [
            (usual, (True, None)),
            *((each.name, (True, each.uid)) for each in outlines),
            ("None: every depth is 80 mm", (False, None)),
        ]

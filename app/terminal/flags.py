"""From the flags that plan, evaluate and batch share to what is done with a case."""

from argparse import Namespace
from datetime import date

from core.cohort.job import Job
from core.dose.machine import BUILT_IN_UNITS, Machine, built_in_machine, decayed_dose_rate, load_machine
from core.errors import InputError
from core.model.options import Options, parse_sphere_set
from core.packing.spheres import PackingWeights


def job_for(options: Namespace) -> Job:
    """A flag that was not given is left out, so that a protocol or a judged plan's file can settle it."""
    weights = dict(zip(vars(PackingWeights()), options.weights or (), strict=False))
    settings = {
        "targets": tuple(options.target),
        "avoid": tuple(options.avoid),
        "dose_gy": options.dose,
        "protocol": options.protocol,
        "skin_name": options.skin,
        "use_skin": not options.no_skin,
        "max_time_min": options.max_time,
        "fractions": options.fractions,
        "gamma_deg": options.gamma,
        "least_dose_percent": options.least_dose,
        "method": options.method,
        "machine": _machine(options),
        "dose_rate_gy_per_min": _dose_rate(options),
        "coverage_percent": options.coverage,
        "max_shots": options.max_shots,
        "collimators_mm": options.collimators,
        "limits_first": options.limits_first,
        "fixed_spheres_mm": parse_sphere_set(options.spheres),
        "weights": PackingWeights(**weights),
        "isodose_range_percent": options.isodose,
        "beam_on_weight": options.beam_on_weight,
        "effort": options.effort,
    }
    return Job(
        settings={name: value for name, value in settings.items() if value is not None},
        series_uid=options.series,
        add_series=tuple(options.add_series),
        skin_series=options.skin_series,
        as_images=tuple(options.as_image),
        as_masks=tuple(options.as_mask),
        nifti=options.nifti,
        fit_frame=options.frame,
        auto_outline=options.auto_outline,
        seed=options.seed,
        anonymous=options.anonymous,
        images=not options.no_images,
        shots=options.shots,
        rtdose=tuple(options.rtdose or ()),
        compare=options.compare,
    )


def _machine(options: Namespace) -> Machine | None:
    if options.machine:
        return load_machine(options.machine)
    if options.unit is None:
        return None
    if options.unit not in BUILT_IN_UNITS:  # not left to the parser, which would have to load the core
        units = ", ".join(map(str, BUILT_IN_UNITS))
        raise InputError(f"There is no built-in --unit {options.unit}. Choose from: {units}.")
    return built_in_machine(options.unit)


def _dose_rate(options: Namespace) -> float | None:
    if options.calibrated:
        rate = Options.dose_rate_gy_per_min if options.dose_rate is None else options.dose_rate
        return decayed_dose_rate(rate, options.calibrated, options.treated or date.today())
    if options.treated:
        raise InputError("--treated needs --calibrated, the day on which the dose rate was measured.")
    return options.dose_rate

"""From the flags that plan, evaluate and batch share to what is done with a case."""

from argparse import Namespace

from core import InputError, Job, PackingWeights, built_in_machine, load_machine
from core.dose import BUILT_IN_UNITS, Machine
from core.model import parse_sphere_set


def job_for(options: Namespace) -> Job:
    """Return the job. A flag that was not given is left out, so that a protocol or a file can settle it."""
    weights = dict(zip(vars(PackingWeights()), options.weights or (), strict=False))
    settings = {
        "targets": tuple(options.target),
        "avoid": tuple(options.avoid),
        "dose_gy": options.dose,
        "margin_mm": options.margin,
        "setup_error_mm": options.setup_error,
        "protocol": options.protocol,
        "skin_name": options.skin,
        "use_skin": not options.no_skin,
        "max_time_min": options.max_time,
        "recovery_percent": options.recovery,
        "fractions": options.fractions,
        "gamma_deg": options.gamma,
        "min_dose_percent": options.min_dose,
        "method": options.method,
        "machine": _machine(options),
        "dose_rate_gy_per_min": options.dose_rate,
        "calibrated_on": options.calibrated,
        "treated_on": options.treated,
        "coverage_percent": options.coverage,
        "max_shots": options.max_shots,
        "collimators_mm": options.collimators,
        "limits_first": options.limits_first,
        "fixed_spheres_mm": parse_sphere_set(options.spheres) or None,
        "weights": PackingWeights(**weights) if weights else None,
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
        tolerance=options.tolerance,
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

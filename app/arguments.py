"""The command line's commands and flags. Nothing heavy is imported, so that --help answers at once."""

import argparse
import math
from collections.abc import Sequence
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from app.shell import expand_wildcards

EXIT_BAD_INPUT = 2
_DEMOS = ("schwannoma", "metastases", "returning")  # named here too, so that --help need not load them
_DESCRIPTION = """Gamma Knife radiosurgery planning. For research and teaching; not a medical device.

With no command, opens the workstation on DICOM or volume files, on folders, or on a .shotplan case."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"shotplan: {message} (see {self.prog} --help)\n")


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def _numbers(text: str, count: int, form: str) -> tuple[float, ...]:
    try:
        if len(values := tuple(map(number, text.split(",")))) == count:
            return values
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f'"{text}" is not {form}')


def sizes(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.split(","))


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'"{text}" is not a date like 2026-03-31') from None


def _add_overrides(parser: argparse.ArgumentParser) -> None:
    for flag, kind in (("--as-image", "an image"), ("--as-mask", "a mask")):
        parser.add_argument(
            flag,
            action="append",
            default=[],
            metavar="FILE",
            help=f"open this volume file as {kind}; may be repeated, and may hold *",
        )


def _add_plan(plan: argparse.ArgumentParser) -> None:
    plan.add_argument(
        "--target", action="append", default=[], metavar="NAME[:GY]", help="may be repeated, and may hold *"
    )
    plan.add_argument(
        "--protocol", metavar="NAME|FILE", help="doses, coverage and limits, which other flags override"
    )
    plan.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the files are written")
    plan.add_argument(
        "--avoid",
        action="append",
        default=[],
        metavar="NAME[:max=GY|:mean=GY|:V12=CC]",
        help="may be repeated, and may hold *",
    )
    plan.add_argument("--dose", type=number, metavar="GY", help="of targets with none of their own (13)")
    plan.add_argument("--margin", type=number, metavar="MM", help="grow every target by this, in 3D (0)")
    plan.add_argument(
        "--setup-error",
        type=number,
        metavar="MM",
        help="also evaluate under random shifts with this standard deviation",
    )
    plan.add_argument("--coverage", type=number, metavar="PERCENT", help="95 for dose, and 90 for spheres")
    plan.add_argument(
        "--min-dose",
        "--least-dose",
        type=number,
        metavar="PERCENT",
        help="of the prescription, in 99.9%% of each lesion",
    )
    plan.add_argument(
        "--max-time", type=number, metavar="MIN", help="of beam-on time in a fraction, over all targets"
    )
    plan.add_argument("--fractions", type=int, metavar="N", help="doses are totals over them (1)")
    plan.add_argument("--method", choices=("heuristic", "anneal", "dose"), help="(dose)")
    plan.add_argument(
        "--max-shots",
        type=int,
        metavar="N",
        help="for each target (15, or 24 with sectors; more for many lesions)",
    )
    plan.add_argument("--collimators", type=sizes, metavar="MM,...", help="the sizes allowed (all)")
    plan.add_argument(
        "--limits-first", action="store_true", default=None, help="meet the limits, and give up coverage"
    )
    plan.add_argument(
        "--series",
        metavar="NAME",
        help="the series to open: its UID, or its name, date or file as info shows it",
    )
    plan.add_argument(
        "--add-series",
        action="append",
        default=[],
        metavar="NAME",
        help="also register this UID, description, file or modality; may be repeated, and may hold *",
    )
    plan.add_argument("--skin-series", metavar="NAME", help="the series that gives the skin, such as CT")
    _add_overrides(plan)
    plan.add_argument(
        "--nifti", action="store_true", help="also write the structures, dose and skin as NIfTI"
    )
    plan.add_argument("--seed", type=int, default=0, metavar="N", help="(0)")
    plan.add_argument(
        "--anonymous", action="store_true", help="leave the patient's identity out of the files"
    )
    plan.add_argument(
        "--no-images", action="store_true", help="leave the images out of the case file and the report"
    )
    plan.add_argument(
        "--auto-outline",
        action="store_true",
        help="outline the brain and the brainstem, if the case lacks them",
    )
    plan.add_argument(
        "--recovery", type=number, metavar="PERCENT", help="taken off the EQD2 of earlier courses (0)"
    )
    unit = plan.add_argument_group("machine")
    either = unit.add_mutually_exclusive_group()
    either.add_argument("--unit", type=int, metavar="SOURCES", help="a built-in machine, such as 192 (201)")
    either.add_argument("--machine", type=Path, metavar="FILE", help="your own machine file")
    unit.add_argument("--dose-rate", type=number, metavar="GY_PER_MIN", help="(3)")
    unit.add_argument(
        "--calibrated", type=_date, metavar="DATE", help="the day of that rate, from which it decays"
    )
    unit.add_argument("--treated", type=_date, metavar="DATE", help="the day that it decays to (today)")
    unit.add_argument("--frame", action="store_true", help="fit the localiser, and plan in the Leksell frame")
    unit.add_argument("--gamma", type=int, choices=(70, 90, 110), help="the gamma angle in degrees (90)")
    unit.add_argument("--skin", metavar="NAME", help="the structure that outlines the head")
    unit.add_argument("--no-skin", action="store_true", help="take every depth as 80 mm")
    dose = plan.add_argument_group("the dose method")
    dose.add_argument("--effort", choices=("quick", "standard", "thorough"), help="(standard)")
    dose.add_argument(
        "--isodose",
        type=lambda text: _numbers(text, 2, "two percentages like 40,90"),
        metavar="LOW,HIGH",
        help="the range of the prescription isodose (40,90)",
    )
    dose.add_argument("--beam-on-weight", type=number, metavar="W", help="how much time matters (1)")
    spheres = plan.add_argument_group("the sphere methods")
    spheres.add_argument("--spheres", default="", metavar="SET", help="exactly these, like 2x18,3x14,4x8")
    spheres.add_argument(
        "--weights",
        type=lambda text: _numbers(text, 4, "four weights like 1,0.5,10,0.05"),
        metavar="M,O,C,S",
        help="of miscovered, overlapped and critical volume, and of a shot (1,0.5,10,0.05)",
    )


def _add_evaluation(command: argparse.ArgumentParser, *, in_batch: bool) -> None:
    where = "; a path within each case, which may hold *, or one with {case} in it" if in_batch else ""
    group = command.add_argument_group("the plan to evaluate")
    group.add_argument(
        "--shots", type=Path, metavar="FILE", help=f"a plan.json, our RT plan or a shot table{where}"
    )
    group.add_argument(
        "--rtdose",
        type=Path,
        action="append",
        metavar="FILE",
        help=f"an RT dose or a folder of its boxes, and may be repeated{where}",
    )
    group.add_argument(
        "--tolerance",
        type=lambda text: _numbers(text, 2, "a percentage and a distance in mm, like 3,1"),
        metavar="PERCENT,MM",
        help="of the gamma index, by which --shots are checked against --rtdose if both are given (3,1)",
    )
    group.add_argument(
        "--compare", action="store_true", help="also plan at its coverage and time, and compare the two"
    )


def _add_commission(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "profiles",
        type=Path,
        metavar="PROFILES",
        help="a CSV of collimator_mm, axis, position_mm, relative_dose",
    )
    command.add_argument(
        "--from", dest="base", required=True, metavar="201|192|FILE", help="the machine to start from"
    )
    command.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="MACHINE.toml",
        help="a PDF of the fit is written beside it",
    )


def _add_batch(batch: argparse.ArgumentParser) -> None:
    batch.add_argument("folder", type=Path, metavar="FOLDER", help="each file or folder in it is one case")
    batch.add_argument("--jobs", type=int, metavar="N", help="cases at once (one for each core)")
    batch.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster that sees the same folders"
    )


def _add_follow_up(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "visits",
        nargs="+",
        metavar="VISIT[@DATE]",
        help="a case, an export, or a folder with an image and its outlines",
    )
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the files are written")
    command.add_argument(
        "--target",
        action="append",
        default=[],
        metavar="NAME",
        help="what to follow (the targets); may be repeated, and may hold *",
    )


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="shotplan",
        usage="shotplan [PATH ...]\n       shotplan {demo,info,plan,evaluate,batch,follow-up,commission} ...",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"shotplan {metadata.version('shotplan')}")
    commands = parser.add_subparsers(dest="command", prog="shotplan", title="commands")
    demo = commands.add_parser("demo", help="open a built-in head phantom")
    demo.add_argument("case", nargs="?", choices=_DEMOS, default=_DEMOS[0], help=f"({_DEMOS[0]})")
    demo.add_argument("--out", type=Path, metavar="DIR", help="only write its DICOM files here")
    info = commands.add_parser("info", help="list the series and structures in some files")
    plan = commands.add_parser(
        "plan",
        help="plan with no window",
        usage="%(prog)s PATH... (--target NAME | --protocol NAME) --out DIR [options]",
    )
    plan.set_defaults(shots=None, rtdose=None, tolerance=None, compare=False)
    evaluate = commands.add_parser(
        "evaluate",
        help="evaluate a list of shots or an RT dose",
        usage="%(prog)s PATH... [--shots FILE] [--rtdose FILE] --out DIR [options]",
        description="What the plan's file states takes the place of the defaults in brackets. "
        "Flags that steer a search apply to --compare.",
    )
    batch = commands.add_parser(
        "batch",
        help="plan or evaluate a folder of cases",
        usage="%(prog)s FOLDER (--target NAME | --protocol NAME | --shots FILE | --rtdose FILE) "
        "--out DIR [options]",
    )
    for each in (info, plan, evaluate):
        each.add_argument("paths", nargs="+", type=Path, metavar="PATH")
    for each in (plan, evaluate):
        each.add_argument(
            "--earlier",
            action="append",
            default=[],
            metavar="PATH[@DATE]",
            help="an earlier course: a case, an export, or images with their RT dose; may be repeated",
        )
    info.add_argument("--json", action="store_true", help="print JSON")
    _add_overrides(info)
    info.add_argument("--frame", action="store_true", help="also fit the Leksell frame in each series")
    info.add_argument(
        "--probe",
        action="append",
        default=[],
        type=lambda text: _numbers(text, 3, "a position like 10,-20.5,3"),
        metavar="X,Y,Z",
        help="also give each image's value here, in mm; write --probe=-1,2,3",
    )
    _add_follow_up(
        commands.add_parser(
            "follow-up",
            help="follow lesions over a patient's visits",
            usage="%(prog)s VISIT[@DATE]... --out DIR [--target NAME]",
        )
    )
    _add_batch(batch)
    _add_commission(commands.add_parser("commission", help="fit a machine to your own dose profiles"))
    _add_evaluation(evaluate, in_batch=False)
    _add_evaluation(batch, in_batch=True)
    for each in (plan, evaluate, batch):
        _add_plan(each)
    if not arguments or not (arguments[0] in commands.choices or any(a.startswith("-") for a in arguments)):
        return argparse.Namespace(command=None, paths=expand_wildcards(arguments))
    options = parser.parse_args(arguments)
    if "paths" in options:
        options.paths = expand_wildcards(options.paths)
    if "visits" in options:
        options.visits = list(map(str, expand_wildcards(options.visits)))
    if options.command == "evaluate" and not (options.shots or options.rtdose):
        evaluate.error("one of the arguments --shots --rtdose is required")
    is_planning = options.command in ("plan", "batch") and not (options.shots or options.rtdose)
    if is_planning and not options.target and options.protocol is None:
        commands.choices[options.command].error("--target or --protocol is required")
    return options

"""The command line. Heavy modules load only after parsing, so that --help answers at once."""

import argparse
import atexit
import gc
import importlib
import math
import os
import sys
from collections.abc import Sequence
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import NoReturn

EXIT_DONE, EXIT_GOAL_UNMET, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 0, 1, 2, 130
EXIT_OUTPUT_CLOSED = 141
_DEMOS = ("schwannoma", "metastases")  # named here too, so that --help need not load them
_DESCRIPTION = """Gamma Knife radiosurgery planning. For research and teaching; not a medical device.

With no command, opens the workstation on any DICOM files or folders, or a .shotplan case."""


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
    plan.add_argument("--coverage", type=number, metavar="PERCENT", help="95 for dose, and 90 for spheres")
    plan.add_argument(
        "--least-dose", type=number, metavar="PERCENT", help="of the prescription, in 99.9%% of each lesion"
    )
    plan.add_argument(
        "--max-time", type=number, metavar="MIN", help="of beam-on time in a fraction, over all targets"
    )
    plan.add_argument("--fractions", type=int, metavar="N", help="doses are totals over them (1)")
    plan.add_argument("--method", choices=("heuristic", "anneal", "dose"), default="dose", help="(dose)")
    plan.add_argument(
        "--max-shots",
        type=int,
        metavar="N",
        help="for each target (15, or 24 with sectors; more for many lesions)",
    )
    plan.add_argument(
        "--collimators", type=sizes, default=(), metavar="MM,...", help="the sizes allowed (all)"
    )
    plan.add_argument("--limits-first", action="store_true", help="meet the limits, and give up coverage")
    plan.add_argument("--series", metavar="UID", help="the image series to use, if there are several")
    plan.add_argument("--seed", type=int, default=0, metavar="N", help="(0)")
    plan.add_argument(
        "--anonymous", action="store_true", help="leave the patient's identity out of the files"
    )
    plan.add_argument(
        "--no-images", action="store_true", help="leave the images out of the case file and the report"
    )
    unit = plan.add_argument_group("machine")
    either = unit.add_mutually_exclusive_group()
    either.add_argument(
        "--unit", type=int, choices=(201, 192), default=201, help="by its number of sources (201)"
    )
    either.add_argument("--machine", type=Path, metavar="FILE", help="your own machine file")
    unit.add_argument("--dose-rate", type=number, default=3.0, metavar="GY_PER_MIN", help="(3)")
    unit.add_argument(
        "--calibrated", type=_date, metavar="DATE", help="the day of that rate, from which it decays"
    )
    unit.add_argument("--treated", type=_date, metavar="DATE", help="the day that it decays to (today)")
    unit.add_argument("--frame", action="store_true", help="fit the localiser, and plan in the Leksell frame")
    unit.add_argument("--gamma", type=int, choices=(70, 90, 110), help="the gamma angle in degrees (90)")
    unit.add_argument("--skin", metavar="NAME", help="the structure that outlines the head")
    unit.add_argument("--no-skin", action="store_true", help="take every depth as 80 mm")
    dose = plan.add_argument_group("the dose method")
    dose.add_argument(
        "--effort", choices=("quick", "standard", "thorough"), default="standard", help="(standard)"
    )
    dose.add_argument(
        "--isodose",
        type=lambda text: _numbers(text, 2, "two percentages like 40,90"),
        default=(40.0, 90.0),
        metavar="LOW,HIGH",
        help="the range of the prescription isodose (40,90)",
    )
    dose.add_argument(
        "--beam-on-weight", type=number, default=1.0, metavar="W", help="how much time matters (1)"
    )
    spheres = plan.add_argument_group("the sphere methods")
    spheres.add_argument("--spheres", default="", metavar="SET", help="exactly these, like 2x18,3x14,4x8")
    spheres.add_argument(
        "--weights",
        type=lambda text: _numbers(text, 4, "four weights like 1,0.5,10,0.05"),
        metavar="M,O,C,S",
        help="of miscovered, overlapped and critical volume, and of a shot (1,0.5,10,0.05)",
    )


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="shotplan",
        usage="shotplan [PATH ...]\n       shotplan {demo,info,plan} ...",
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
    for each in (info, plan):
        each.add_argument("paths", nargs="+", type=Path, metavar="PATH")
    info.add_argument("--json", action="store_true", help="print JSON")
    info.add_argument("--frame", action="store_true", help="also fit the Leksell frame in each series")
    info.add_argument(
        "--probe",
        action="append",
        default=[],
        type=lambda text: _numbers(text, 3, "a position like 10,-20.5,3"),
        metavar="X,Y,Z",
        help="also give each image's value here, in mm; write --probe=-1,2,3",
    )
    _add_plan(plan)
    if not arguments or not (arguments[0] in commands.choices or any(a.startswith("-") for a in arguments)):
        return argparse.Namespace(command=None, paths=[Path(each) for each in arguments])
    options = parser.parse_args(arguments)
    if options.command == "plan" and not options.target and options.protocol is None:
        plan.error("--target or --protocol is required")
    return options


def _run(options: argparse.Namespace) -> int:
    if options.command == "info":
        from app.terminal.info import run_info

        run_info(options)
        return EXIT_DONE
    if options.command == "plan":
        from app.terminal.plan import run_plan

        return EXIT_DONE if run_plan(options) else EXIT_GOAL_UNMET
    if options.command == "demo" and options.out:
        from core import write_demo
        from core.support.files import readable

        write_demo(options.out, options.case)
        print(f"The demo's DICOM files are in {readable(options.out)}")
        return EXIT_DONE
    from core import InputError

    if sys.platform not in ("win32", "darwin") and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY") or os.environ.get("QT_QPA_PLATFORM")
    ):
        raise InputError("There is no display for the window. `shotplan plan` and `shotplan info` need none.")
    _import_without_collecting("app.launch")
    from app.launch import run_window

    return run_window(getattr(options, "paths", []), demo=getattr(options, "case", None))


def _import_without_collecting(module: str) -> None:
    """Modules live until exit, and the collector's passes over them took a fifth of a short command."""
    gc.disable()
    importlib.import_module(module)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a name must not fail on a terminal that cannot show it
    if arguments is None:  # this process is the command's own
        is_terminal = options.command in ("info", "plan")
        _import_without_collecting(f"app.terminal.{options.command}" if is_terminal else "core")
    from core import Cancelled, InputError
    from core.support.memory import OUT_OF_MEMORY, is_out_of_memory

    try:
        code = _run(options)
        print(end="", flush=True)
        return code
    except BrokenPipeError:  # as after `| head`; Python would fail again on flushing at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_OUTPUT_CLOSED
    except InputError as error:
        print("shotplan:", *str(error).split(), file=sys.stderr)
        return EXIT_BAD_INPUT
    except (KeyboardInterrupt, Cancelled):
        print("shotplan: interrupted.", file=sys.stderr)
        return EXIT_INTERRUPTED
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        print("shotplan:", OUT_OF_MEMORY, file=sys.stderr)
        return EXIT_BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())

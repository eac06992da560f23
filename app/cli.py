"""Running a command, and turning its outcome into an exit code. Heavy modules load only after parsing."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence

from app.arguments import EXIT_BAD_INPUT, parse
from app.shell import is_closed_pipe, prepare_streams

EXIT_DONE, EXIT_GOAL_UNMET, EXIT_INTERRUPTED, EXIT_OUTPUT_CLOSED = 0, 1, 130, 141


def _run(options: argparse.Namespace) -> int:
    if options.command == "info":
        from app.terminal.info import run_info

        run_info(options)
        return EXIT_DONE
    if options.command in ("plan", "evaluate"):
        from app.terminal.plan import run_case

        return EXIT_DONE if run_case(options) else EXIT_GOAL_UNMET
    if options.command == "batch":
        from app.terminal.batch import run_cohort

        return EXIT_DONE if run_cohort(options) else EXIT_GOAL_UNMET
    if options.command == "follow-up":
        from app.terminal.follow_up import run_follow_up

        run_follow_up(options)
        return EXIT_DONE
    if options.command == "commission":
        from app.terminal.commission import run_commission

        run_commission(options)
        return EXIT_DONE
    if options.command == "demo" and options.out:
        from core import write_demo
        from core.support import readable

        write_demo(options.out, options.case)
        print(f"The demo's DICOM files are in {readable(options.out)}")
        return EXIT_DONE
    from core import InputError

    if sys.platform not in ("win32", "darwin") and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY") or os.environ.get("QT_QPA_PLATFORM")
    ):
        raise InputError("There is no display for the window. The other commands, such as plan, need none.")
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
    prepare_streams()
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:  # this process is the command's own
        module = {
            "info": "info",
            "plan": "plan",
            "evaluate": "plan",
            "batch": "batch",
            "follow-up": "follow_up",
        }.get(options.command)
        _import_without_collecting(f"app.terminal.{module}" if module else "core")
    from core import Cancelled, InputError
    from core.support import OUT_OF_MEMORY, is_out_of_memory

    try:
        code = _run(options)
        print(end="", flush=True)
        return code
    except InputError as error:
        print("shotplan:", *str(error).split(), file=sys.stderr)
        return EXIT_BAD_INPUT
    except (KeyboardInterrupt, Cancelled):
        print("shotplan: interrupted.", file=sys.stderr)
        return EXIT_INTERRUPTED
    except Exception as error:
        if is_closed_pipe(error):  # as after `| head`; Python would fail again on flushing at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return EXIT_OUTPUT_CLOSED
        if not is_out_of_memory(error):
            raise
        print("shotplan:", OUT_OF_MEMORY, file=sys.stderr)
        return EXIT_BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())

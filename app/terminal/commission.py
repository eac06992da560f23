"""shotplan commission."""

from argparse import Namespace

from app.terminal.output import print_notices, print_rows, progress_bar
from core import commission
from core.commissioning import commissioning_page_path
from core.support import readable


def run_commission(options: Namespace) -> None:
    """Fit a machine to profiles, write its file and its page, and print how well it fits."""
    base = int(options.base) if options.base.isdecimal() else options.base
    with progress_bar() as progress:
        found = commission(options.profiles, base, options.out, progress=progress)
    print_rows(found.error_rows)
    print_notices(found.notices)
    page = commissioning_page_path(options.out)
    print(f"The machine is in {readable(options.out)}, and {readable(page)} shows its fit.")

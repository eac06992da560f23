"""Tables and a progress bar for a terminal."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from core import Notice
from core.support import Progress, ProgressCallback


def plain(text: str) -> str:
    """Return text without control characters, since text from a file must not steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


def print_rows(rows: Sequence[Sequence[str]], *, left: int = 1) -> None:
    """Print a table whose first `left` columns are aligned to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            c.ljust(w) if n < left else c.rjust(w) for n, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        print(plain("  ".join(cells).rstrip()))
    print()


def print_notices(notices: Sequence[Notice]) -> None:
    """Print the notes and then the warnings, which so stay in view."""
    for notice in sorted(notices, key=lambda each: each.is_warning):
        print(plain(f"{notice.level.title()}: {notice.text}"))


@contextmanager
def progress_bar() -> Iterator[ProgressCallback]:
    """Give a callback that draws a progress bar, if there is a terminal."""
    with tqdm(total=100, disable=None, leave=False, bar_format="{desc:<40.40} {bar} {n:3.0f}%") as bar:

        def show(progress: Progress) -> None:
            bar.n = 100 * progress.fraction
            bar.set_description_str(plain(progress.stage))

        yield show

"""The exceptions that the core raises on purpose."""

from collections.abc import Iterable

from core.notices import Notice, encodable

_MAX_NOTICES_TOLD = 6


class InputError(Exception):
    """The input cannot be used. The text names the cause, and is fit to show to the user.

    Attributes:
        notices: What had happened to the input before, as far as it may explain the error. The first few
            are also a part of the text.
    """

    def __init__(self, *args: object, notices: Iterable[Notice] = ()) -> None:
        super().__init__(*args)
        self.notices = tuple(notices)

    def __str__(self) -> str:
        causes = (notice.text for notice in self.notices[:_MAX_NOTICES_TOLD])
        return encodable(" ".join(filter(None, [super().__str__(), *causes])))


class UnusableInput(InputError):
    """One file or structure cannot be used. The text is a clause, to follow words like "X was left out:"."""


class Cancelled(Exception):
    """The cancel check returned true before there was any result to keep."""

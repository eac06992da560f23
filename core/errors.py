"""What the core raises on purpose."""

import re

_SURROGATES = re.compile(r"[\ud800-\udfff]+")


class InputError(Exception):
    """Input that cannot be used. The message names the cause and is fit to show to the user."""

    def __str__(self) -> str:
        return encodable(super().__str__())


class Cancelled(Exception):
    """The cancel check returned true before there was any result to keep."""


def encodable(text: str) -> str:
    r"""A file name's bytes that are not UTF-8 cannot be saved or drawn, so they are spelt like \xe9."""

    def spelt_out(match: re.Match[str]) -> str:
        try:
            return match[0].encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
        except UnicodeEncodeError:  # half a UTF-16 pair, as Windows allows
            return match[0].encode("utf-8", "backslashreplace").decode()

    return _SURROGATES.sub(spelt_out, text)

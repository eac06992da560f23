"""What the core raises on purpose."""


class InputError(Exception):
    """Input that cannot be used. The message names the cause and is fit to show to the user."""


class Cancelled(Exception):
    """The cancel check returned true before there was any result to keep."""

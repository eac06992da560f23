"""What every screen and report says about the product."""

from functools import cache
from importlib import metadata

NOTICE = "For research and teaching. Not a medical device, and not commissioned for treatment."


@cache
def version() -> str:
    try:
        return metadata.version("shotplan")
    except metadata.PackageNotFoundError:
        return "unknown"

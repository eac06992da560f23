"""Text files as editors save them."""

import codecs
import re


def decoded_text(content: bytes) -> str:
    """UTF-8, UTF-16 or Windows-1252, with or without a byte order mark, and any line endings."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text).removesuffix("\x1a")

"""The one place where a user's bytes become text."""

import codecs
from contextlib import suppress

_MARKS = {  # that of UTF-32 begins as that of UTF-16 does
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}

# Latin-1 has a character for every byte, so nothing is ever left to a guess. Guessing by statistics
# fails on files of numbers: it takes the minus sign of UTF-8 for three letters of Windows-1252.
_ENCODINGS = ("utf-8", "windows-1252")


def decode(content: bytes) -> str:
    """The text in the encoding that its byte-order mark names, or else in the first that fits."""
    marked = [encoding for encoding, marks in _MARKS.items() if content.startswith(marks)]
    content = content.removeprefix(codecs.BOM_UTF8)
    for encoding in (*marked, *_ENCODINGS):
        with suppress(UnicodeDecodeError):
            return content.decode(encoding)
    return content.decode("latin-1")

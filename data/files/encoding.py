"""The one place where a user's bytes become text."""

from bs4.dammit import UnicodeDammit

# Latin-1 has a character for every byte, so nothing is ever left to a guess. Guessing by statistics
# fails on files of numbers: it takes the minus sign of UTF-8 for three letters of Windows-1252.
_ENCODINGS = ("utf-8", "windows-1252", "latin-1")


def decode(content: bytes) -> str:
    """The text in the encoding that its byte-order mark names, or else in the first that fits."""
    if not content:
        return ""
    return str(UnicodeDammit(content, user_encodings=_ENCODINGS).unicode_markup)

"""Decoding a text file, however an editor or a spreadsheet saved it."""

import codecs

# Other line ends, and what word processors and PDF viewers put in place of a space or a minus sign.
_SPELLINGS = {
    **dict.fromkeys(["\r\r\n", "\r\n", "\r"], "\n"),
    **dict.fromkeys(["\ufeff", "\u200b", "\x1a"], ""),
    **dict.fromkeys(["\u00a0", "\u2009", "\u202f"], " "),
    "\u2212": "-",
}


def decode(data: bytes) -> str:
    """The text with plain line ends, spaces and minus signs. If a NUL is left in it, it was no text."""
    try:
        text = data.decode(_encoding(data[:4096]))
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page; only accents in names depend on this choice.
        text = data.decode("cp1252", errors="replace")
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    return text.rstrip("\0")


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"

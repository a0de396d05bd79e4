"""Windows tools save text with a byte order mark, in UTF-8 or UTF-16."""

import codecs

_UTF16_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


def text_encoding(start: bytes) -> str:
    """The codec for text that starts with these bytes, two at least. It drops any mark."""
    return "utf-16" if start.startswith(_UTF16_MARKS) else "utf-8-sig"


def without_byte_order_mark(data: bytes) -> bytes:
    """Marked text becomes plain UTF-8. Any other bytes stay as they are."""
    if data.startswith(_UTF16_MARKS):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)

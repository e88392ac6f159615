"""A user's text: decode it however it was saved, and keep it as text."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def printable(text: object) -> str:
    """Return `text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" and "2 trajectories"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count} {noun if count == 1 else plural}"


def shortened(text: str, width: int) -> str:
    """Return `text` with its middle left out, since long labels often differ only at their ends."""
    end = (width - 5) // 2
    return text if len(text) <= width else f"{text[:end]} ... {text[-end:]}"


def decode(content: bytes, name: str) -> str:
    """Return the text with Unix line ends.

    It may be in UTF-8, UTF-16, UTF-32 or a code page, with or without a byte order mark.
    """
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        # Mostly ASCII in UTF-16 has a zero in every other byte.
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"{name} is binary, or damaged {encoding} text; save it as UTF-8") from error
        # Digits, signs and separators are the same in every code page, so the choice affects only words.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{name} is binary, not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

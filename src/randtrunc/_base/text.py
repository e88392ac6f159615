"""A user's text: decode it however it was saved, and keep it as text."""

import json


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
    """Return the text with Unix line ends. In a code page, only letters outside ASCII are lost."""
    text = content.decode(json.detect_encoding(content), "replace")
    if "\0" in text:
        raise ValueError(f"{name} is binary, not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

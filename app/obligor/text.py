"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Replace with a space each character that could end a line, drive a terminal or break XML."""
    return "".join(c if c.isprintable() else " " for c in text)

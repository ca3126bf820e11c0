"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """With a space for each character that could end a line, drive a terminal or break XML."""
    return "".join(c if c.isprintable() else " " for c in text)

"""Text from a user's file stays text in a terminal, a plot or a spreadsheet."""


def printable(text: object) -> str:
    """Spell out control characters, so that a terminal shows them instead of obeying them. Newlines stay."""
    return "".join(map(_spelled_out, str(text)))


def _spelled_out(character: str) -> str:
    if character.isprintable() or character == "\n":
        return character
    return ascii(character).strip("'")


def plot_text(text: object) -> str:
    """Keep Matplotlib from reading dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def csv_text(value: object) -> object:
    """Keep a spreadsheet from running a text cell as a formula. Numbers pass unchanged."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    looks_like_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if looks_like_formula else text

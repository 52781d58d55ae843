"""Text from a user's file stays text in a terminal, a plot or a spreadsheet."""


def printable(text: object) -> str:
    """Spell out control characters, so that a terminal shows them instead of obeying them. Newlines stay."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def plot_text(text: object) -> str:
    """Keep Matplotlib from reading dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def csv_text(value: object) -> object:
    """Keep a spreadsheet from running a text cell as a formula. Numbers pass unchanged."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

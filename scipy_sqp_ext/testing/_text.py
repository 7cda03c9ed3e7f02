"""Keeping a name as text, for each reader that would take it for an instruction."""

import unicodedata
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@")
CONTROL_STARTS = ("\t", "\r", "\n")


def printable(text: object) -> str:
    """Spell out line breaks, terminal codes and the like, as `repr` does."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))


def for_spreadsheet(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    # Some skip leading blanks, and some accept the signs' full-width forms.
    plain = unicodedata.normalize("NFKC", value).lstrip()
    is_live = plain.startswith(FORMULA_STARTS) or value.startswith(CONTROL_STARTS)
    return f"'{value}" if is_live else value


def add_legend(axes: Any, labels: dict[Any, str], **settings: Any) -> None:
    """Draw a legend in which these lines' labels appear as they are, after any others.

    matplotlib drops a label that begins with an underscore, and reads dollars as mathematics.
    """
    others, texts = axes.get_legend_handles_labels()
    legend = axes.legend([*others, *labels], [*texts, *["?"] * len(labels)], **settings)
    for (line, label), text in zip(labels.items(), legend.get_texts()[len(others) :], strict=True):
        text.set(text=printable(label), parse_math=False, usetex=False)
        line.set_label(printable(label).replace("$", r"\$"))  # for a legend that the user draws

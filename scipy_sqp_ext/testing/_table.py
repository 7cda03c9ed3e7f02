"""Plain-text tables."""

from collections.abc import Sequence

from ._text import printable


def format_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Align the first column to the left and the others to the right, under a ruled header."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in cells
    )

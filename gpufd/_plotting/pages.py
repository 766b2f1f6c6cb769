"""Pages of HTML that need no other file and no network. All text is escaped here."""

import base64
import html
import io
import math
import re
import warnings
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpufd._utils.safe_writing import atomic_write
from gpufd._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ROWS = 2000
MIN_ROWS_TO_FOLD = 40  # a longer table opens on a click
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62em; margin: 2em auto;
       padding: 0 1em }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ddd }
img { max-width: 100% }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; margin: .5em 0 }
th, td { padding: .15em .7em; text-align: left; vertical-align: top }
th { border-bottom: 1px solid #888 }
tr:nth-child(even) { background: #f4f4f4 }
.number { text-align: right; font-variant-numeric: tabular-nums }
footer { margin-top: 3em; color: #666; font-size: 13px }
"""

Row = dict[str, Any]  # of a table, by column


def _format_cell(value: object) -> str:
    """Return a value as a table shows it, with a dash for none."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)


def _format_heading(column: str) -> str:
    """Return a column's name for people: "start_s" becomes "start (s)"."""
    return re.sub(" s$", " (s)", column.replace("_", " "))


def _format_table(rows: Sequence[Row]) -> str:
    """Return the HTML of a table's first rows. Columns with no text are aligned as numbers."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    attributes = {}
    for column in columns:
        has_text = any(isinstance(row.get(column), str) for row in rows)
        attributes[column] = "" if has_text else " class=number"

    def format_row(tag: str, row: Row) -> str:
        line = "<tr>"
        for column in columns:
            line += f"<{tag}{attributes[column]}>{html.escape(_format_cell(row.get(column)))}"
        return line

    lines = [format_row("th", {column: _format_heading(column) for column in columns})]
    lines += [format_row("td", row) for row in rows[:MAX_ROWS]]
    return "<div class=table><table>" + "\n".join(lines) + "</table></div>"


def render_figure(figure: "Figure", file_format: str = "png", dpi: float | None = None) -> bytes:
    """Return the contents of a figure's file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # of a name in another script
        figure.savefig(buffer, format=file_format, dpi=dpi or "figure")
    return buffer.getvalue()


class Page:
    """A page that is built from top to bottom, and then saved."""

    def __init__(self, title: str) -> None:
        self._title = html.escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

    def paragraph(self, text: str, strong: bool = False) -> None:
        """Add a paragraph, unless the text is empty."""
        if not text:
            return
        content = html.escape(text)
        if strong:
            content = f"<strong>{content}</strong>"
        self._parts.append(f"<p>{content}</p>")

    def picture(self, png: bytes, description: str) -> None:
        """Add a picture, with the description that screen readers say."""
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        self._parts.append(f'<img alt="{html.escape(description)}" src="{source}">')

    def table(self, rows: Sequence[Row]) -> None:
        """Add a table. A long one is folded away, and a very long one is cut short."""
        if not rows:
            self.paragraph("None.")
            return
        table = _format_table(rows)
        if len(rows) >= MIN_ROWS_TO_FOLD:
            summary = f"{len(rows):,} rows"
            if len(rows) > MAX_ROWS:
                summary += f", the first {MAX_ROWS:,} shown"
            table = f"<details><summary>{summary}</summary>{table}</details>"
        self._parts.append(table)

    def save(self, path: Path) -> None:
        """Write the page in one step."""
        head = (
            "<!doctype html><html lang=en><meta charset=utf-8>"
            '<meta name=viewport content="width=device-width">'
            f"<title>{self._title}</title><style>{STYLE}</style>"
        )
        foot = f"<footer>gpufd {__version__}. A research tool, not a medical device.</footer>"
        text = "\n".join([head, *self._parts, foot, ""])
        with atomic_write(path) as temporary:
            temporary.write_text(text, "utf-8", "backslashreplace")

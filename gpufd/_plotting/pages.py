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

from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import import_optional
from gpufd._utils.safe_writing import atomic_write
from gpufd._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("png", "pdf", "svg")
MAX_ROWS = 2000
MAX_COLUMNS = 11  # that fit the page
MIN_ROWS_TO_FOLD = 40  # a longer table opens on a click
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62em; margin: 2em auto;
       padding: 0 1em }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ddd }
.warning { background: #fff4d6; border-left: 4px solid #d08c00; padding: .4em .8em }
p, td { overflow-wrap: break-word }
img { max-width: 100% }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; margin: .5em 0 }
th, td { padding: .15em .5em; text-align: left; vertical-align: top }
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
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)


def _format_heading(column: str) -> str:
    """Return a column's name for people: "start_s" becomes "start (s)"."""
    return re.sub(" s$", " (s)", column.replace("_", " "))


def _merge_intervals(row: Row) -> Row:
    """Return a row in which columns such as auc, auc_from and auc_to are one."""
    merged = dict(row)
    for column, value in row.items():
        if {f"{column}_from", f"{column}_to"} <= row.keys():
            low = merged.pop(f"{column}_from")
            high = merged.pop(f"{column}_to")
            if None not in (value, low, high):
                merged[column] = (
                    f"{value:.2f} ({low:.2f}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{high:.2f})"
                )
    return merged


def _split_columns(rows: Sequence[Row]) -> list[list[str]]:
    """Return a table's columns in parts that fit the page. Its first two start every part."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if len(columns) <= MAX_COLUMNS:
        return [columns]
    keys = columns[:2]
    others = columns[2:]
    n_parts = ceil_div(len(others), MAX_COLUMNS - len(keys))
    size = ceil_div(len(others), n_parts)
    return [keys + others[start : start + size] for start in range(0, len(others), size)]


def _format_table(rows: Sequence[Row], columns: list[str]) -> str:
    """Return the HTML of these columns of a table. Those with no text align as numbers."""
    attributes = {}
    for column in columns:
        has_text = any(isinstance(row.get(column), str) for row in rows)
        attributes[column] = "" if has_text else " class=number"

    def format_row(tag: str, row: Row) -> str:
        """Return one row as HTML, without the closing tags that HTML lets one omit."""
        line = "<tr>"
        for column in columns:
            line += f"<{tag}{attributes[column]}>{html.escape(_format_cell(row.get(column)))}"
        return line

    lines = [format_row("th", {column: _format_heading(column) for column in columns})]
    lines += [format_row("td", row) for row in rows]
    return "<div class=table><table>" + "\n".join(lines) + "</table></div>"


def render_figure(figure: "Figure", file_format: str = "png", dpi: float | None = None) -> bytes:
    """Return the contents of a figure's file. A PDF embeds TrueType fonts, as journals ask."""
    matplotlib = import_optional("matplotlib", "plot")
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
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

    def warning(self, text: str) -> None:
        """Add a paragraph that stands out."""
        self._parts.append(f"<p class=warning>{html.escape(text)}</p>")

    def picture(self, png: bytes, description: str) -> None:
        """Add a picture, with the description that screen readers say."""
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        self._parts.append(f'<img alt="{html.escape(description)}" src="{source}">')

    def table(self, rows: Sequence[Row], max_rows: int = MAX_ROWS) -> None:
        """Add a table. A wide one is split, a long one folded away, and a very long one cut."""
        if not rows:
            self.paragraph("None.")
            return
        shown = [_merge_intervals(row) for row in rows[:max_rows]]
        table = "\n".join(_format_table(shown, columns) for columns in _split_columns(shown))
        if len(rows) >= MIN_ROWS_TO_FOLD:
            summary = f"{len(rows):,} rows"
            if len(rows) > max_rows:
                summary += f", the first {max_rows:,} shown"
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

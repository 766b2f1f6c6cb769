"""Pages of HTML that need no other file and no network. All text is escaped here."""

import base64
import html
import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpufd._utils.safe_writing import atomic_write
from gpufd._version import __version__

MAX_ROWS, FOLDED_FROM = 2000, 40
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

Row = dict[str, Any]


def cell_text(value: Any) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)


def picture_bytes(figure: Any, form: str = "png", dpi: float | None = None) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # of a name in another script
        figure.savefig(buffer, format=form, dpi=dpi or "figure")
    return buffer.getvalue()


class Page:
    def __init__(self, title: str) -> None:
        self._title = html.escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{html.escape(text)}</h2>")

    def paragraph(self, text: str, strong: bool = False) -> None:
        form = "<p><strong>{}</strong></p>" if strong else "<p>{}</p>"
        if text:
            self._parts.append(form.format(html.escape(text)))

    def picture(self, png: bytes, description: str) -> None:
        data = base64.b64encode(png).decode()
        self._parts.append(
            f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'
        )

    def table(self, rows: Sequence[Row]) -> None:
        if not rows:
            return self.paragraph("None.")
        columns = list(dict.fromkeys(key for row in rows for key in row))
        numeric = {c for c in columns if not any(isinstance(row.get(c), str) for row in rows)}
        styles = {column: " class=number" if column in numeric else "" for column in columns}

        def line(tag: str, row: Row) -> str:
            cells = (f"<{tag}{styles[c]}>{html.escape(cell_text(row.get(c)))}" for c in columns)
            return "<tr>" + "".join(cells)

        lines = [line("th", {c: re.sub(" s$", " (s)", c.replace("_", " ")) for c in columns})]
        lines += [line("td", row) for row in rows[:MAX_ROWS]]
        table = "<div class=table><table>{}</table></div>".format("\n".join(lines))
        if len(rows) >= FOLDED_FROM:
            count = f"{len(rows):,} rows"
            if len(rows) > MAX_ROWS:
                count += f", the first {MAX_ROWS:,} shown"
            table = f"<details><summary>{count}</summary>{table}</details>"
        self._parts.append(table)

    def save(self, path: Path) -> None:
        head = (
            "<!doctype html><html lang=en><meta charset=utf-8>"
            '<meta name=viewport content="width=device-width">'
            f"<title>{self._title}</title><style>{STYLE}</style>"
        )
        foot = f"<footer>gpufd {__version__}. A research tool, not a medical device.</footer>"
        with atomic_write(path) as temporary:
            text = "\n".join([head, *self._parts, foot, ""])
            temporary.write_text(text, "utf-8", "backslashreplace")

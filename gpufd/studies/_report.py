"""Collects a study's tables and figures, and writes them with summary.json and index.html."""

import json
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gpufd._pipeline.notes import summarise_notes
from gpufd._pipeline.settings import setting_text
from gpufd._plotting.pages import Page, Row, render_figure
from gpufd._results.text import write_table
from gpufd._utils.parsing import function_name
from gpufd._utils.safe_writing import atomic_write
from gpufd.studies._glossary import explain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Summary = dict[str, Any]
MAX_ROWS_SHOWN = 200  # of a table that is also a file


class Comparison(NamedTuple):
    """One of a paper's findings beside ours. The fields are the columns of comparison.csv."""

    finding: str
    paper: str
    ours: str


class Conclusion(NamedTuple):
    """The text at the top of a study's page."""

    title: str
    verdict: str  # what the data supports
    protocol: str  # what was done
    comparison: Sequence[Comparison] = ()


class _Section(NamedTuple):
    """A table or figure, which is shown on the page and also saved as a file."""

    file_name: str
    heading: str
    caption: str
    content: list[Row] | bytes  # a table's rows, or a figure's file
    shown: list[Row] | bytes | None  # on the page: rows, a PNG, or nothing


class Report:
    """The files of a study's folder. They are held in memory until `write`."""

    def __init__(self, figure_format: str, dpi: int | None) -> None:
        self._figure_format = figure_format
        self._dpi = dpi
        self._sections: list[_Section] = []
        self._text_files: dict[str, str] = {}  # by their paths in the folder

    def add_table(self, name: str, heading: str, rows: list[Row], caption: str = "") -> None:
        """Add a table to the page, and as `name`.csv."""
        self.add_abridged_table(name, heading, rows, rows, caption)

    def add_abridged_table(
        self, name: str, heading: str, rows: list[Row], shown: list[Row] | None, caption: str
    ) -> None:
        """Add a table as `name`.csv, with other rows in its place on the page, or none."""
        contents = to_json_types(rows), to_json_types(shown)
        self._sections.append(_Section(f"{name}.csv", heading, caption, *contents))

    def add_figure(self, name: str, heading: str, figure: "Figure", caption: str = "") -> None:
        """Add a figure to the page, and as a file of this name in the study's format."""
        png = render_figure(figure)
        content = png
        if self._figure_format != "png" or self._dpi:
            content = render_figure(figure, self._figure_format, self._dpi)
        file_name = f"{name}.{self._figure_format}"
        self._sections.append(_Section(file_name, heading, caption, content, png))

    def add_text_file(self, path: str, text: str) -> None:
        """Add a file that the page does not show."""
        self._text_files[path] = text

    def add_comparison(self, rows: list[Row]) -> None:
        """Put the comparison with the paper before all other sections."""
        heading = "The paper's figures beside ours"
        self._sections.insert(0, _Section("comparison.csv", heading, "", rows, rows))

    def file_names(self) -> list[str]:
        """Return the files that `write` makes, apart from summary.json."""
        return ["index.html", *(section.file_name for section in self._sections), *self._text_files]

    def write(
        self,
        folder: Path,
        summary: Summary,
        conclusion: Conclusion,
        notes: Counter[str],
        settings_by_name: Mapping[str, Row],
    ) -> None:
        """Write every file into the folder."""
        # The summary comes first, so that the same command may replace the rest after Ctrl-C.
        texts = {"summary.json": json.dumps(summary, indent=2) + "\n"} | self._text_files
        for name, text in texts.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(folder / name) as temporary:
                temporary.write_text(text, "utf-8", newline="\n")

        page = Page(conclusion.title)
        page.paragraph(conclusion.verdict, strong=True)
        for warning in summary["warnings"]:
            page.warning(f"Warning: {warning}")
        page.paragraph(conclusion.protocol)
        explained: set[str] = set()
        for section in self._sections:
            _write_section(section, folder, page, explained)
        if notes:
            page.heading("Notes")
            page.table([{"note": text} for text in summarise_notes(notes)])
        if settings_by_name:
            page.heading("Settings")
            page.table(_tabulate_settings(settings_by_name))
        page.save(folder / "index.html")


def _write_section(section: _Section, folder: Path, page: Page, explained: set[str]) -> None:
    """Save a section's file and add it to the page, explaining the terms not yet `explained`."""
    path = folder / section.file_name
    page.heading(section.heading)
    page.paragraph(f"{section.caption} Saved as {section.file_name}.")
    if isinstance(section.shown, bytes):
        page.picture(section.shown, section.heading)
    elif section.shown is not None:
        page.table(section.shown, MAX_ROWS_SHOWN)
        page.paragraph(explain(section.shown, explained))

    if isinstance(section.content, bytes):
        with atomic_write(path) as temporary:
            temporary.write_bytes(section.content)
    else:
        # An empty table gets the header of left_out.csv, which is the one that is often empty.
        write_table(path, section.content, () if section.content else ("recording", "reason"))


def _tabulate_settings(settings_by_name: Mapping[str, Row]) -> list[Row]:
    """Return a table of the settings behind each set of values."""
    rows = []
    for name, described in settings_by_name.items():
        shared = {key: value for key, value in described.items() if key != "estimators" and value}
        for setting, value in (described["estimators"] | shared).items():
            rows.append({"values": name, "setting": setting, "value": setting_text(value)})
    return rows


def to_json_types(value: Any) -> Any:
    """Convert a value, and all within it, to the types of strict JSON. NaN becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return function_name(value)
    if isinstance(value, Mapping):
        return {key: to_json_types(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, range)):
        return [to_json_types(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value

"""What every study does: gets its values, lists what it leaves out, and writes its folder."""

import json
import math
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self, TypedDict

import numpy as np

from gpufd import _backends
from gpufd._pipeline import job, suitability
from gpufd._pipeline.corpus.corpus import Corpus, StudyProtocol
from gpufd._pipeline.corpus.features_folder import FeaturesFolder
from gpufd._pipeline.corpus.measures import choose_measures
from gpufd._pipeline.corpus.values import Features, Values
from gpufd._pipeline.notes import summarise_notes
from gpufd._pipeline.options import (
    FilePath,
    LabelOptions,
    MeasureOptions,
    ReadOptions,
    RunOptions,
    option_names,
    select_options,
    typed_options,
)
from gpufd._pipeline.settings import Settings, setting_text
from gpufd._plotting.pages import Page, Row, picture_bytes
from gpufd._readers.finding import sources
from gpufd._readers.finding.sources import TimeSpans
from gpufd._results.text import write_table
from gpufd._utils.checks import check_choice, check_int
from gpufd._utils.errors import BadFile
from gpufd._utils.parsing import function_name
from gpufd._utils.safe_writing import atomic_write
from gpufd._utils.system import check_path
from gpufd._version import __version__
from gpufd.studies._glossary import explain

Folder = str | os.PathLike[str]
Summary = dict[str, Any]


class ControlOptions(TypedDict, total=False):
    """How any study is carried out."""

    backend: str
    seed: int
    overwrite: bool
    progress: bool


class Options(ControlOptions, ReadOptions, LabelOptions):
    """What every study takes. Those of gpufd.run mean the same here."""


class OpenOptions(ControlOptions, RunOptions, total=False):
    """What a study takes that follows no paper: every option of gpufd.run."""

    preset: FilePath


OPEN_PROTOCOL = StudyProtocol(takes=(RunOptions,))


class Study(ExitStack):
    def __init__(
        self,
        name: str,
        inputs: Any,
        output: Folder,
        protocol: StudyProtocol,
        parameters: Row,
        options: Mapping[str, Any],
    ) -> None:
        """Check the options. `parameters` has the study's own. Entering opens the inputs."""
        super().__init__()
        known = option_names(*protocol.takes, ControlOptions) + (
            [] if protocol.preset else ["preset"]
        )
        if unknown := options.keys() - set(known):
            takes = ", ".join(dict.fromkeys([*parameters, *known]))
            raise TypeError(f"{name} has no option {min(unknown)!r}; it takes {takes}")
        self.folder = check_path("output", output)
        self.seed = check_int("seed", options.get("seed", 0), 0, 2**32 - 1)
        self.backend = check_choice(
            "backend", options.get("backend", "auto"), ("auto", *_backends.BACKEND_NAMES)
        )
        self.rng = np.random.default_rng(self.seed)
        self._protocol = protocol
        self._inputs = sources.input_list(inputs)
        self._options = options
        self._typed = typed_options(options.get("preset"), select_options(options, *protocol.takes))

        paths = [str(Path(x).resolve()) for x in self._inputs if isinstance(x, (str, os.PathLike))]
        parameters = _as_typed(options, protocol) | parameters | {"seed": self.seed}
        self._identity: Row = {"study": name, "inputs": paths, "parameters": _plain(parameters)}
        self._left_out: dict[tuple[str, str], Row] = {}
        self._notes: list[str] = []
        self._settings: Row = {}  # of each set of values, by its name
        self._sections: list[tuple[str, str, str, list[Row] | bytes]] = []
        self._texts: dict[str, str] = {}  # of further files, by their paths in the folder

    def __enter__(self) -> Self:
        _backends.require_backend(self.backend)
        if self.folder.is_file():
            raise BadFile(self.folder, "it is a file: give a folder for the study")
        overwrite = bool(self._options.get("overwrite"))
        execution = job.Execution(self.backend, progress=bool(self._options.get("progress")))
        with ExitStack() as files:
            self.corpus = Corpus(self._inputs, self._typed, self._protocol, files)
            if self._protocol.preset and "preictal" in option_names(*self._protocol.takes):
                self._identity["parameters"] |= self.corpus.state_limits._asdict()
            if objects := self._fingerprints_of_objects():
                self._identity["objects"] = objects
            self._may_replace = overwrite or self._ran_before()
            self._claim("summary.json")
            self.push(files.pop_all())
        results_files = [Path(file.path) for file in self.corpus.files]
        folder = FeaturesFolder(self.folder / "features", execution, overwrite, results_files)
        self.values = Values(self.corpus, folder, self)
        return self

    def _fingerprints_of_objects(self) -> list[str]:
        """Return what identifies the MNE objects among the inputs, which have no path."""
        objects = [entry for entry in self.corpus.entries if entry.source.raw is not None]
        return [entry.fingerprint for entry in objects]

    def _ran_before(self) -> bool:
        """With the same options, or without finding anything that would now be lost."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = json.loads((self.folder / "summary.json").read_bytes())
            if "problem" in earlier:
                return True
            own = self._identity
            same_inputs = (earlier["study"], earlier["inputs"]) == (own["study"], own["inputs"])
            same_objects = "objects" not in earlier or earlier["objects"] == own.get("objects")
            return same_inputs and same_objects and own["parameters"] in _spellings(earlier)
        return False

    def _claim(self, name: str) -> None:
        """Refuse to write a file that is an input, or that another study wrote."""
        path = self.folder / name
        if not path.exists():
            return
        if any(other.exists() and path.samefile(other) for other in self.corpus.input_files()):
            problem = f"its {name} is one of the study's inputs, and the study writes such a file"
            raise BadFile(self.folder, f"{problem}: give another folder")
        if not self._may_replace:
            problem = f"its {name} is from other inputs or options"
            raise BadFile(self.folder, f"{problem}: give another folder, or use --overwrite")

    def features(
        self,
        name: str,
        settings: Settings,
        wanted: Mapping[str, TimeSpans],
        is_optional: bool = False,
    ) -> Features:
        """Return the values of the recordings wanted, under this name in the study's folder.

        Those that lack the channels are listed as left out, unless the measure is optional.
        """
        measured = self.values.read_or_compute(name, settings, wanted, is_optional)
        if not is_optional:
            for recording, problem in measured.unreadable.items():
                self.leave_out(recording, problem)
        if measured.features:
            self._settings[name] = settings.describe()
        return measured.features

    def chosen_features(self, defaults: Row) -> tuple[Settings, Features]:
        """Return the measures that the user names, or else those stored, or else the defaults."""
        corpus = self.corpus
        typed = select_options(self._typed, MeasureOptions)
        whole_recordings = {entry.source.name: () for entry in corpus.entries}
        # A preset's measures are taken as it has them, with nothing of the stored ones'.
        is_preset = "estimators" in typed and self._options.get("estimators") is None
        if is_preset or not corpus.files:
            defaults = defaults | job.default_options(self._inputs)
            settings = corpus.settings(**(defaults | typed))
            return settings, self.features("measures", settings, whole_recordings)

        choice = choose_measures(corpus.files, typed)
        self._notes += choice.notes
        settings = corpus.with_requests(choice.requests)
        if "window" in typed and "estimators" not in typed:
            settings = self._without_impossible(settings)
        features = self.features("measures", settings, whole_recordings)
        return settings, {
            recording: {name: series[name] for name in series if name in choice.series_names}
            for recording, series in features.items()
        }

    def _without_impossible(self, settings: Settings) -> Settings:
        """Drop the stored estimators that the typed window is too short for, unless all are."""
        rates = {copy.rate for copies in self.corpus.joined.copies.values() for copy in copies}
        problems = {
            request.label: suitability.problem_at(request, rates) for request in settings.requests
        }
        if all(problems.values()):
            return settings
        for label, problem in problems.items():
            if problem:
                self.leave_out("(all)", f"{label} cannot take this window: {problem}")
        possible = [request for request in settings.requests if not problems[request.label]]
        return replace(settings, requests=possible)

    def note(self, text: str) -> None:
        self._notes.append(text)

    def text_file(self, name: str, text: str) -> None:
        """Add a further file, which is written with all the others when the study finishes."""
        self._texts[name] = text

    def leave_out(self, recording: str, reason: str) -> None:
        self._left_out[recording, reason] = {"recording": recording, "reason": reason}

    @property
    def left_out(self) -> list[Row]:
        return list(self._left_out.values())

    def table(self, name: str, heading: str, rows: list[Row], text: str = "") -> None:
        self._sections.append((f"{name}.csv", heading, text, _plain(rows)))

    def figure(self, name: str, heading: str, figure: Any, text: str = "") -> None:
        self._sections.append((f"{name}.png", heading, text, picture_bytes(figure)))

    def give_up(self, problem: str) -> NoReturn:
        summary = self.finish(
            "Nothing to study", f"There is no result: {problem}.", "", [], {"problem": problem}
        )
        reasons = Counter(row["reason"] for row in self.left_out).most_common(3)
        listed = "".join(f"\n  {count} left out: {reason}" for reason, count in reasons)
        listed += "".join(f"\n  note: {text}" for text in summarise_notes(summary["notes"])[:5])
        raise BadFile(self.folder / "left_out.csv", problem + listed)

    def finish(
        self, title: str, verdict: str, protocol: str, comparison: list[Row], findings: Row
    ) -> Summary:
        """The `verdict` says what the data supports. `comparison` sets ours beside the paper's."""
        for recording, reason in (self.corpus.left_out | self.corpus.failed).items():
            self.leave_out(recording, reason)
        notes = Counter(self.corpus.notes + self.values.notes + self._notes)
        summary = _plain(
            self._identity
            | findings
            | {
                "verdict": verdict,
                "comparison": comparison,
                "left_out": self.left_out,
                "failed": list(self.corpus.failed),
                "reused": self.values.reused,
                "settings": self._settings,
                "notes": dict(notes),
                "gpufd_version": __version__,
            }
        )
        self.table("left_out", "Left out", self.left_out)
        opening = ("comparison.csv", "The paper's figures beside ours", "", summary["comparison"])
        sections = [opening, *self._sections] if comparison else self._sections
        for name in ("index.html", *(section[0] for section in sections), *self._texts):
            self._claim(name)

        # The summary comes first, so that the same command may replace the rest after Ctrl-C.
        texts = {"summary.json": json.dumps(summary, indent=2) + "\n"} | self._texts
        for name, text in texts.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self.folder / name) as temporary:
                temporary.write_text(text, "utf-8", newline="\n")
        page = Page(title)
        page.paragraph(verdict, strong=True)
        page.paragraph(protocol)
        explained: set[str] = set()
        for name, heading, text, content in sections:
            page.heading(heading)
            page.paragraph(f"{text} Saved as {name}.")
            if isinstance(content, bytes):
                page.picture(content, heading)
                with atomic_write(self.folder / name) as temporary:
                    temporary.write_bytes(content)
            else:
                page.table(content)
                page.paragraph(explain(content, explained))
                write_table(self.folder / name, content, () if content else ("recording", "reason"))
        if notes:
            page.heading("Notes")
            page.table([{"note": text} for text in summarise_notes(notes)])
        if self._settings:
            page.heading("Settings")
            page.table(_setting_rows(self._settings))
        page.save(self.folder / "index.html")
        return summary


def _as_typed(options: Mapping[str, Any], protocol: StudyProtocol) -> Row:
    """Return the options of a run as they were typed, in the form of every release's summary."""
    typed: Row = {"channels": None, "rate": protocol.defaults.get("rate"), "decimal": None}
    if not protocol.preset:
        typed |= {"estimators": [], "window": None}
    for name in [*option_names(*protocol.takes), "preset"]:
        value = options.get(name)
        if value is not None and (name not in option_names(LabelOptions) or _plain(value)):
            typed[name] = [value] if name == "estimators" and isinstance(value, str) else value
    return typed


def _setting_rows(settings_by_name: Mapping[str, Row]) -> list[Row]:
    """Return a table of the settings behind each set of values."""
    rows = []
    for name, described in settings_by_name.items():
        shared = {key: value for key, value in described.items() if key != "estimators" and value}
        for setting, value in (described["estimators"] | shared).items():
            rows.append({"values": name, "setting": setting, "value": setting_text(value)})
    return rows


def _spellings(summary: Summary) -> list[Row]:
    """The first release, whose summaries had no verdict, wrote onset's default window as 2048."""
    parameters = summary["parameters"]
    if summary["study"] == "onset" and "verdict" not in summary and parameters["window"] == 2048:
        return [parameters, parameters | {"window": None}]
    return [parameters]


def compared(finding: str, paper: str, ours: str) -> Row:
    return {"finding": finding, "paper": paper, "ours": ours}


def _plain(value: Any) -> Any:
    """As strict JSON holds it, with null for NaN."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return function_name(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, range)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

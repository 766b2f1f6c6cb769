"""What every study does: get its values, list what it leaves out, and guard its folder."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np

from gpufd import _backends
from gpufd._inference.levels import RecordingSeries
from gpufd._pipeline import job, suitability
from gpufd._pipeline.corpus.corpus import Corpus, StudyProtocol
from gpufd._pipeline.corpus.features_folder import FeaturesFolder
from gpufd._pipeline.corpus.lookalikes import find_lookalikes
from gpufd._pipeline.corpus.measures import choose_measures
from gpufd._pipeline.corpus.spectra import SignalSource
from gpufd._pipeline.corpus.values import Features, Values
from gpufd._pipeline.notes import summarise_notes
from gpufd._pipeline.options import MeasureOptions, merge_with_preset, option_names, select_options
from gpufd._pipeline.settings import Settings
from gpufd._plotting.pages import FIGURE_FORMATS, Row
from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding import sources
from gpufd._readers.finding.sources import TimeSpans
from gpufd._readers.labels.persons import find_person
from gpufd._utils.checks import check_choice, check_int
from gpufd._utils.errors import BadFile
from gpufd._utils.system import check_path
from gpufd._version import __version__
from gpufd.studies._options import Folder, check_option_names, describe_options
from gpufd.studies._report import Conclusion, Report, Summary, to_json_types

WHOLE_RECORDING: TimeSpans = ()


class Study(ExitStack):
    """One run of a study, as a context manager that holds its inputs open.

    A study asks for `features`, adds tables and figures to `report`, and ends with `finish` or
    `give_up`.
    """

    def __init__(
        self,
        name: str,
        inputs: Any,
        output: Folder,
        protocol: StudyProtocol,
        parameters: Row,
        options: Mapping[str, Any],
    ) -> None:
        """Check the options. `parameters` are those of this study alone, and `options` the rest."""
        super().__init__()
        check_option_names(name, protocol, parameters, options)
        self.folder = check_path("output", output)
        self.seed = check_int("seed", options.get("seed", 0), 0, 2**32 - 1)
        self.backend = check_choice(
            "backend", options.get("backend", "auto"), _backends.BACKEND_CHOICES
        )
        self.rng = np.random.default_rng(self.seed)
        figure_format = check_choice("format", options.get("format") or "png", FIGURE_FORMATS)
        dpi = options.get("dpi")
        self.report = Report(
            figure_format, None if dpi is None else check_int("dpi", dpi, 20, 1200)
        )
        self._protocol = protocol
        self._inputs = sources.list_inputs(inputs)
        self._options = options
        self._user_options = merge_with_preset(
            options.get("preset"), select_options(options, *protocol.takes)
        )

        paths = [str(Path(x).resolve()) for x in self._inputs if isinstance(x, (str, os.PathLike))]
        parameters = describe_options(options, protocol) | parameters | {"seed": self.seed}
        # This opens the summary, and tells a later study whether the folder is its own.
        self._identity: Row = {
            "study": name,
            "inputs": paths,
            "parameters": to_json_types(parameters),
        }
        self._left_out: dict[tuple[str, str], Row] = {}
        self._notes: list[str] = []
        self.warnings: list[str] = []  # whole sentences, which qualify the verdict
        self._settings_by_name: Row = {}  # of each set of values

    def __enter__(self) -> Self:
        """Open the inputs, and refuse a folder that holds another study."""
        _backends.require_backend(self.backend)
        if self.folder.is_file():
            raise BadFile(self.folder, "it is a file: give a folder for the study")
        overwrite = bool(self._options.get("overwrite"))
        execution = job.Execution(self.backend, progress=bool(self._options.get("progress")))
        with ExitStack() as open_files:
            self.corpus = Corpus(self._inputs, self._user_options, self._protocol, open_files)
            self._complete_identity()
            self._may_replace = overwrite or self._is_rerun()
            self._check_may_write("summary.json")
            self.push(open_files.pop_all())
        results_files = [Path(file.path) for file in self.corpus.files]
        folder = FeaturesFolder(self.folder / "features", execution, overwrite, results_files)
        self.values = Values(self.corpus, folder, self)
        return self

    def _complete_identity(self) -> None:
        """Add to the study's identity what is known only once the inputs are open."""
        if self._protocol.preset and "preictal" in option_names(*self._protocol.takes):
            self._identity["parameters"] |= self.corpus.state_limits._asdict()
        # MNE objects have no path, so their fingerprints stand for them.
        objects = [entry for entry in self.corpus.entries if entry.source.raw is not None]
        if objects:
            self._identity["objects"] = [entry.fingerprint for entry in objects]

    def _is_rerun(self) -> bool:
        """Return whether the folder holds this same study, or one that gave up with no result.

        A summary that cannot be read counts as another study's. One that gave up has a "problem".
        """
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = json.loads((self.folder / "summary.json").read_bytes())
            if "problem" in earlier:
                return True
            current = self._identity
            return (
                earlier["study"] == current["study"]
                and earlier["inputs"] == current["inputs"]
                and ("objects" not in earlier or earlier["objects"] == current.get("objects"))
                and current["parameters"] in _list_equivalent_parameters(earlier)
            )
        return False

    def _check_may_write(self, name: str) -> None:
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
        """Return the values of the recordings wanted, from results files or else computed.

        Computed values are stored under `name` in the study's folder. Recordings that lack the
        channels are listed as left out, unless the measure is optional.
        """
        measured = self.values.read_or_compute(name, settings, wanted, is_optional)
        if not is_optional:
            for recording, problem in measured.unreadable.items():
                self.leave_out(recording, problem)
        if measured.features and not self._settings_by_name:  # later sets are of the same files
            self.warnings += find_lookalikes(self.label_recordings(measured.features))
        if measured.features:
            self._settings_by_name[name] = settings.describe()
        return measured.features

    def chosen_features(self, defaults: Row) -> tuple[Settings, Features]:
        """Return the measures that the user names, or else those stored, or else the defaults."""
        corpus = self.corpus
        user_options = select_options(self._user_options, MeasureOptions)
        wanted = {entry.source.name: WHOLE_RECORDING for entry in corpus.entries}
        # A preset's measures are taken as it has them, with nothing of the stored ones'.
        is_preset = "estimators" in user_options and self._options.get("estimators") is None
        if is_preset or not corpus.files:
            defaults = defaults | job.default_options(self._inputs)
            settings = corpus.settings(**(defaults | user_options))
            return settings, self.features("measures", settings, wanted)

        choice = choose_measures(corpus.files, user_options)
        self._notes += choice.notes
        settings = corpus.with_requests(choice.requests)
        if "window" in user_options and "estimators" not in user_options:
            settings = self._drop_impossible_estimators(settings)
        chosen = {}
        for recording, series in self.features("measures", settings, wanted).items():
            chosen[recording] = {
                name: series[name] for name in series if name in choice.series_names
            }
        return settings, chosen

    def _drop_impossible_estimators(self, settings: Settings) -> Settings:
        """Drop the stored estimators that the typed window is too short for, unless all are."""
        # A copy is one results file's record of a recording.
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

    def has_samples(self, recording: str) -> bool:
        """Return whether a recording's signal can be read, and not only its stored values."""
        return bool(self.corpus.source_of(recording))

    def label_recordings(self, features: Features) -> list[RecordingSeries]:
        """Return each recording's values with its person and its columns."""
        recordings = []
        for entry in self.corpus.entries:
            name = entry.source.name
            if name in features:
                person = find_person(entry.labels)
                recordings.append(
                    RecordingSeries(name, person, entry.labels.fields, features[name])
                )
        return recordings

    def signal_source(self, settings: Settings) -> SignalSource:
        """Return the way to the samples behind the values of these settings."""

        def open_recording(name: str) -> Selection | None:
            """Open a recording's chosen channels, or return None if it has no source to read."""
            source = self.corpus.source_of(name)
            return settings.reading.select(source) if source else None

        return SignalSource(open_recording, settings.preprocess)

    def note(self, text: str) -> None:
        """Add a note to the summary and the page."""
        self._notes.append(text)

    def leave_out(self, recording: str, reason: str) -> None:
        """List a recording, or a part of it, as left out. A repeated reason is listed once."""
        self._left_out[recording, reason] = {"recording": recording, "reason": reason}

    @property
    def left_out(self) -> list[Row]:
        """The rows of left_out.csv."""
        return list(self._left_out.values())

    def give_up(self, problem: str) -> NoReturn:
        """Write a folder with no result, and raise BadFile with the commonest reasons for that."""
        conclusion = Conclusion("Nothing to study", f"There is no result: {problem}.", protocol="")
        summary = self.finish(conclusion, {"problem": problem})
        reasons = Counter(row["reason"] for row in self.left_out).most_common(3)
        lines = [problem]
        lines += [f"  {count} left out: {reason}" for reason, count in reasons]
        lines += [f"  note: {text}" for text in summarise_notes(summary["notes"])[:5]]
        raise BadFile(self.folder / "left_out.csv", "\n".join(lines))

    def finish(self, conclusion: Conclusion, findings: Row) -> Summary:
        """Write the study's folder, and return its summary, which includes the `findings`."""
        for recording, reason in (self.corpus.left_out | self.corpus.failed).items():
            self.leave_out(recording, reason)
        notes = Counter(self.corpus.notes + self.values.notes + self._notes)
        shared_keys = {
            "verdict": " Warning: ".join([conclusion.verdict, *self.warnings]),
            "warnings": self.warnings,
            "comparison": [row._asdict() for row in conclusion.comparison],
            "left_out": self.left_out,
            "failed": list(self.corpus.failed),
            "reused": self.values.reused,
            "settings": self._settings_by_name,
            "notes": dict(notes),
            "gpufd_version": __version__,
        }
        summary = to_json_types(self._identity | findings | shared_keys)

        self.report.add_table("left_out", "Left out", self.left_out)
        if conclusion.comparison:
            self.report.add_comparison(summary["comparison"])
        for name in self.report.file_names():
            self._check_may_write(name)
        self.report.write(self.folder, summary, conclusion, notes, self._settings_by_name)
        return summary


def _list_equivalent_parameters(summary: Summary) -> list[Row]:
    """Return a stored summary's parameters, in each form that means the same study.

    The first release, whose summaries have no verdict, wrote onset's default window as 2048.
    """
    parameters = summary["parameters"]
    if summary["study"] == "onset" and "verdict" not in summary and parameters["window"] == 2048:
        return [parameters, parameters | {"window": None}]
    return [parameters]

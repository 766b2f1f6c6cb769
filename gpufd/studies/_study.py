"""What every study does: gets its values, lists what it leaves out, and writes its folder."""

import json
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn, Self, TypedDict, Unpack

import numpy as np

from gpufd import _backends
from gpufd._checks import whole
from gpufd._errors import BadFile
from gpufd._pictures.pages import Page, Row, picture_bytes
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._readers.finding import sources
from gpufd._results.safe_writing import replacing
from gpufd._results.text import write_table
from gpufd._version import __version__
from gpufd.studies._features import Corpus, Features, Spans
from gpufd.studies._words import explain

Folder = str | os.PathLike[str]
Summary = dict[str, Any]


class Options(TypedDict, total=False):
    """Those of gpufd.run mean the same here."""

    channels: str | list[str] | None
    exclude: str | list[str] | None
    seizure_labels: str | list[str] | None
    seizures: str | os.PathLike[str] | None
    pattern: str | None
    participants: str | os.PathLike[str] | None
    rate: float | None
    decimal: str | None
    backend: str
    seed: int
    overwrite: bool
    progress: bool


class Study(ExitStack):
    def __init__(
        self, name: str, inputs: Any, output: Folder, own: Row, **options: Unpack[Options]
    ) -> None:
        """`own` holds the study's own parameters."""
        super().__init__()
        if unknown := options.keys() - Options.__annotations__:
            known = ", ".join([*own, *Options.__annotations__])
            raise TypeError(f"{name} has no option {min(unknown)!r}; it takes {known}")
        self.folder = Path(output).expanduser()
        self.seed = whole("seed", options.get("seed", 0), 0, 2**32 - 1)
        self.backend = options.get("backend", "auto")
        self.rng = np.random.default_rng(self.seed)
        self._inputs, self._options = sources.as_list(inputs), options
        self._reading: Row = {key: options.get(key) for key in ("channels", "rate", "decimal")}
        for key in ("exclude", "seizure_labels", "seizures", "pattern", "participants"):
            if value := options.get(key):
                self._reading[key] = os.fspath(value) if isinstance(value, os.PathLike) else value
        paths = [str(Path(x).resolve()) for x in self._inputs if isinstance(x, (str, os.PathLike))]
        parameters = _plain(own | self._reading | {"seed": self.seed})
        self._identity: Row = {"study": name, "inputs": paths, "parameters": parameters}
        self._may_replace = options.get("overwrite") or self._ran_before()
        if self.folder.is_file():
            raise BadFile(self.folder, "it is a file: give a folder for the study")
        self._claim("summary.json")
        self._left_out: dict[tuple[str, str], Row] = {}
        self._sections: list[tuple[str, str, str, list[Row] | bytes]] = []

    def __enter__(self) -> Self:
        _backends.require(self.backend)
        self.corpus = Corpus(self._inputs, self._reading, self)
        return self

    def _ran_before(self) -> bool:
        """With the same options, or without finding anything that would now be lost."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            earlier = json.loads((self.folder / "summary.json").read_bytes())
            if "problem" in earlier:
                return True
            own = self._identity
            same_inputs = (earlier["study"], earlier["inputs"]) == (own["study"], own["inputs"])
            return same_inputs and own["parameters"] in _spellings(earlier)
        return False

    def _claim(self, name: str) -> Path:
        if (self.folder / name).exists() and not self._may_replace:
            problem = f"its {name} is from other inputs or options"
            raise BadFile(self.folder, f"{problem}: give another folder, or use --overwrite")
        return self.folder / name

    def settings(self, preset: str | None, **options: Any) -> Settings:
        return make_settings(preset, **self.corpus.reading | options)

    def features(
        self, name: str, settings: Settings, wanted: Mapping[str, Spans], quiet: bool = False
    ) -> Features:
        """Of the recordings wanted. Those that lack the channels are left out, `quiet`ly or not."""
        if (stored := self.corpus.stored(settings, wanted)) is not None:
            return stored
        entries = self.corpus.opened(settings, wanted)
        for entry in entries:
            if entry.problem and not quiet:
                self.leave_out(entry.source.name, entry.problem)
        if not (entries := [entry for entry in entries if not entry.problem]):
            return {}
        cache = self.folder / "features" / f"{name}.h5"
        progress = bool(self._options.get("progress"))
        return self.corpus.computed(settings, entries, cache, self.backend, progress)

    def chosen_features(
        self, estimators: list[str], default: Sequence[str], window: Any, default_window: Any = None
    ) -> tuple[Settings, Features]:
        """Those that the user names, or else that the results hold, or else the default."""
        held = self.corpus.held(estimators) if window is None else None
        settings = held or self.settings(
            None, estimators=estimators or list(default), window=window or default_window
        )
        every = {entry.source.name: () for entry in self.corpus.entries}
        features = self.features("measures", settings, every)
        if held and (meant := self.corpus.series_meant(estimators)):
            features = {r: {k: own[k] for k in own if k in meant} for r, own in features.items()}
        return settings, features

    def file(self, name: str) -> Path:
        """A place in the folder for a further file."""
        (path := self._claim(name)).parent.mkdir(parents=True, exist_ok=True)
        return path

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
        self.finish(
            "Nothing to study", f"There is no result: {problem}.", "", [], {"problem": problem}
        )
        reasons = Counter(row["reason"] for row in self.left_out).most_common(3)
        listed = "".join(f"\n  {count} left out: {reason}" for reason, count in reasons)
        raise BadFile(self.folder / "left_out.csv", problem + listed)

    def finish(
        self, title: str, verdict: str, protocol: str, comparison: list[Row], findings: Row
    ) -> Summary:
        """The `verdict` says what the data supports. `comparison` sets ours beside the paper's."""
        for recording, reason in self.corpus.failed.items():
            self.leave_out(recording, reason)
        summary = _plain(
            self._identity
            | findings
            | {
                "verdict": verdict,
                "comparison": comparison,
                "left_out": self.left_out,
                "failed": list(self.corpus.failed),
                "reused": self.corpus.reused,
                "gpufd_version": __version__,
            }
        )
        self.table("left_out", "Left out", self.left_out)
        opening = ("comparison.csv", "The paper's figures beside ours", "", summary["comparison"])
        sections = [opening, *self._sections] if comparison else self._sections
        for name in ("index.html", *(section[0] for section in sections)):
            self._claim(name)

        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self.folder / "summary.json") as temporary:
            temporary.write_text(json.dumps(summary, indent=2) + "\n")
        page = Page(title)
        page.paragraph(verdict, strong=True)
        page.paragraph(protocol)
        explained: set[str] = set()
        for name, heading, text, content in sections:
            page.heading(heading)
            page.paragraph(f"{text} Saved as {name}.")
            if isinstance(content, bytes):
                page.picture(content, heading)
                with replacing(self.folder / name) as temporary:
                    temporary.write_bytes(content)
            else:
                page.table(content)
                page.paragraph(explain(content, explained))
                write_table(self.folder / name, content, () if content else ("recording", "reason"))
        page.save(self.folder / "index.html")
        return summary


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
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

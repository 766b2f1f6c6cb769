"""The measures of a study that tests whatever it is given: those stored, and those typed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.corpus.joining import ResultsFile, disagreement
from gpufd._pipeline.options import Options, over_stored
from gpufd._pipeline.settings import WINDOW_OPTIONS, differences, window_options_of
from gpufd._specs import bands
from gpufd._specs import requests as specs
from gpufd._specs.requests import Request
from gpufd._specs.series import locate_series, split_specs
from gpufd._utils.parsing import Spec, parse_options


class Choice(NamedTuple):
    requests: list[Request]
    series_names: set[str]  # of those that are wanted, since a request may have several
    notes: list[str]


class _StoredMeasure(NamedTuple):
    """One estimator of one results file."""

    file: ResultsFile
    request: Request
    series_names: list[str]  # that are wanted

    @property
    def window_options(self) -> Options:
        return window_options_of(self.request, self.file.stored.remembered)


def _series_names(request: Request) -> list[str]:
    """Return the names of the series that a request stores, such as one for each band."""
    return list(locate_series(request.label, request.describe()))


def _stored_measures(files: Sequence[ResultsFile], spec: Spec | None) -> list[_StoredMeasure]:
    """Return the stored measures that one -e means, or all of them for None."""
    measures = []
    for file in files:
        meant = set(file.results.series_names() if spec is None else file.results.find_series(spec))
        for request in file.settings.requests:
            if names := [name for name in _series_names(request) if name in meant]:
                measures.append(_StoredMeasure(file, request, names))
    return measures


def _has_own_window(spec: Spec | None, request: Request) -> bool:
    """Return whether an -e gives its own window or step, which come before the command's."""
    if spec is None:
        return False
    options = parse_options(spec, list(request.estimator.signature.parameters))
    return "window" in options or "step" in options


def _overridden(measure: _StoredMeasure, user_options: Options, spec: Spec | None) -> list[Request]:
    """Return a stored measure with the window, step and bands that the user gave.

    A window or step in `spec`, the -e that chose the measure, outranks `user_options`. Given
    bands replace the stored one, and give a request for each.
    """
    request = measure.request
    stored = measure.window_options
    if not _has_own_window(spec, request):
        if "window" in user_options:
            step = over_stored(stored, user_options).get("step") or user_options["window"]
            request = replace(request, window=user_options["window"], step=step)
        elif "step" in user_options:
            request = replace(request, step=user_options["step"])
    if "bands" not in user_options:
        return [request]

    # Take the stored band's name off the label, as in higuchi_alpha, before adding the new ones.
    label = request.label
    for name, edges in stored.get("bands", {}).items():
        if request.band and request.band.passes == tuple(edges) and label.endswith(f"_{name}"):
            label = label.removesuffix(f"_{name}")
            break
    return specs.repeat_in_bands(
        [replace(request, label=label, band=None)], bands.parse_band_filters(user_options["bands"])
    )


def _split_estimator_options(
    estimators: Sequence[Spec], files: Sequence[ResultsFile]
) -> list[Spec]:
    """Return a spec for each measure in the -e options, of which one may list several.

    So "higuchi:kmax=8,window=4,katz" gives two. Commas also part a measure's own options, so such a
    text is split only before a known name: an estimator's, or one under which the results files
    store an estimator or a series, such as higuchi_alpha.
    """
    known_names = list(ESTIMATORS)
    for file in files:
        known_names += [*file.settings.labels, *file.results.series_names()]
    return [spec for text in estimators for spec in split_specs(text, known_names)]


def _notes_on_defaults(files: Sequence[ResultsFile], spec: Spec, request: Request) -> list[str]:
    """Return a note if a typed measure has defaults where the stored one of its kind has not."""
    named = parse_options(spec, list(request.estimator.signature.parameters))
    for measure in _stored_measures(files, request.name):
        stored = measure.request
        changes = [
            f"{name}={value}"
            for name, value in stored.parameters.items()
            if name not in named and value != request.parameters.get(name)
        ]
        if changes:
            return [
                (
                    f"{request.label} uses the defaults for parameters that -e leaves out, and not "
                    f"the values of the stored {stored.label} ({', '.join(changes)})"
                )
            ]
    return []


def _check_agreement(resolved: Sequence[tuple[_StoredMeasure, Request]]) -> None:
    """Refuse files that hold different measures under one label."""
    first_of_label: dict[str, tuple[_StoredMeasure, Request]] = {}
    for measure, request in resolved:
        first_measure, first = first_of_label.setdefault(request.label, (measure, request))
        if conflicts := list(differences(first.describe(), request.describe(), request.label)):
            raise disagreement(first_measure.file, measure.file, conflicts)


def choose_measures(files: Sequence[ResultsFile], user_options: Options) -> Choice:
    """Return the measures that -e names, or else all that the results files hold.

    One that they hold keeps its parameters. One that they lack gets the window, step and bands of
    those beside it. In both cases, any of those three that was typed comes first.
    """
    typed_windows = {name: user_options[name] for name in WINDOW_OPTIONS if name in user_options}
    wanted: Sequence[Spec | None] = [None]
    if "estimators" in user_options:
        wanted = _split_estimator_options(user_options["estimators"], files)
    # For each -e, the stored measures that it means. None stands for no -e, and means them all.
    held = [_stored_measures(files, spec) for spec in wanted]

    # A measure that is not stored copies its window, step and bands from the first of these.
    models = [measure for measures in held for measure in measures] or _stored_measures(files, None)
    model_windows = [over_stored(model.window_options, typed_windows) for model in models]
    windows = model_windows[0] if models else typed_windows

    requests: list[Request] = []
    series_names: set[str] = set()
    resolved = []
    notes = []
    for spec, measures in zip(wanted, held, strict=True):
        if spec is not None and not measures:
            band_filters = bands.parse_band_filters(windows.get("bands"))
            new = specs.parse_requests(
                [spec], windows.get("window"), windows.get("step"), band_filters
            )
            requests += new
            notes += _notes_on_defaults(files, spec, new[0])
            series_names.update(name for request in new for name in _series_names(request))
        for measure in measures:
            suffixes = [name.removeprefix(measure.request.label) for name in measure.series_names]
            for request in _overridden(measure, typed_windows, spec):
                resolved.append((measure, request))
                series_names.update(request.label + suffix for suffix in suffixes)
                if request not in requests:
                    requests.append(request)
    _check_agreement(resolved)

    if not all(held) and any(options != windows for options in model_windows):
        notes.append(
            "the stored measures have different windows or bands, so the new measures use those "
            f"of {models[0].request.label} (give --window, --step or --bands for others)"
        )
    return Choice(specs.check_distinct_labels(requests), series_names, notes)

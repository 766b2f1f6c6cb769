"""A results file as arrays for a model, with the labels kept apart from the features."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpufd._readers.labels.persons import find_person
from gpufd._results import read, seizures
from gpufd._results.filters import Names, Where
from gpufd._results.shared_channels import RowKey, SharedChannels, is_common
from gpufd._results.tables import WIDE_COLUMNS, join_blocks, make_frame, name_feature_column
from gpufd._results.window_selection import CODE_DTYPE, Block, WindowSelection, assign_codes
from gpufd._specs.user_functions import get_stored_estimator
from gpufd._utils.checks import check_names, import_optional
from gpufd._utils.errors import warn
from gpufd._utils.exporting import exported
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    import pandas

SEIZURE_DTYPES = {
    "seizure": CODE_DTYPE,
    "time_from_onset_s": np.dtype(float),
    "ictal_fraction": np.dtype(float),
}
_WHAT = "set of features"


@exported
@dataclass(frozen=True, eq=False, repr=False)
class FeatureSet:
    """Features for a model, as `gpufd.read_features` returns them.

    Attributes
    ----------
    values : ndarray of float32, shape (n_windows, n_channels, n_features)
        The features. They are NaN where a window is flat or was rejected.
    channels : list of str
        The names of the channels, or of the components or pairs of a multivariate estimator.
    features : list of str
        The names of the features, as in tables: "higuchi", "band_power_alpha".
    X : pandas.DataFrame
        The same values, in the same memory, with a column for each channel and feature in that
        order, and nothing else.
    windows : pandas.DataFrame
        A row for each window, with its labels and times. docs/models.md lists the columns.
    groups : ndarray of str objects, shape (n_windows,)
        The person of each window, for scikit-learn's splitters.

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=2, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi,katz", rate=256)
    >>> gpufd.read_features("results.h5").X.columns.tolist()
    ['higuchi_ch1', 'katz_ch1', 'higuchi_ch2', 'katz_ch2']
    """

    values: np.ndarray
    channels: list[str]
    features: list[str]
    windows: "pandas.DataFrame"
    groups: np.ndarray

    @cached_property
    def X(self) -> "pandas.DataFrame":
        """The values as a DataFrame, with a column for each channel and feature and no other."""
        pandas = import_optional("pandas", "tables")
        columns = [
            name_feature_column(feature, channel)
            for channel in self.channels
            for feature in self.features
        ]
        values = self.values.reshape(len(self.values), len(columns))
        return pandas.DataFrame(values, columns=columns, copy=False)

    def __repr__(self) -> str:
        sizes = zip(self.values.shape, ("window", "channel", "feature"), strict=True)
        counts = ", ".join(format_count(size, noun) for size, noun in sizes)
        return f"<FeatureSet of {counts}: {format_list(self.features, 10)}>"


def _list_recordings_with(selection: WindowSelection, series_name: str) -> list[str]:
    """Return the recordings in which a series has any window."""
    return [name for name, shape in selection.shapes[series_name].items() if shape.n_windows]


def _get_row_axes(selection: WindowSelection, series_name: str) -> tuple[str, ...]:
    """Return the axes of a multivariate series' rows, or none if its rows are channels."""
    label = selection.results.place(series_name).label
    return get_stored_estimator(selection.results.settings["estimators"][label]["estimator"]).axes


def _keep_series_that_fit(selection: WindowSelection) -> None:
    """Leave out the series that cannot share an array with the first that has windows."""
    names = selection.series_names
    first = next((name for name in names if _list_recordings_with(selection, name)), None)
    if first is None:
        raise selection.error(f"{format_list(names)} has no windows: gpufd info says why")
    if empty := names[: names.index(first)]:
        selection.leave_out_series(empty, f"{format_list(empty)} has no windows", _WHAT)
    selection.keep_same_windows(_WHAT)

    axes = _get_row_axes(selection, first)
    if others := [
        name for name in selection.series_names if _get_row_axes(selection, name) != axes
    ]:
        problem = f"the channels or components of {format_list(others)} are not those of {first}"
        selection.leave_out_series(others, problem, _WHAT)

    recordings = _list_recordings_with(selection, first)
    rare = [
        name
        for name in selection.series_names
        if not is_common(len(_list_recordings_with(selection, name)), len(recordings))
    ]
    if rare and not selection.were_series_named:
        selection.leave_out_series(rare, f"many recordings lack {format_list(rare)}", _WHAT)


class _FeatureReader:
    """Chooses the series, recordings and channels that make one full array, and reads it."""

    def __init__(self, selection: WindowSelection, channel_names: list[str]) -> None:
        """Narrow the selection's series, then keep the recordings with all series and channels.

        This changes `selection`. It also names the seizures, from all recordings in the results
        file.
        """
        self._selection = selection
        _keep_series_that_fit(selection)
        selection.note_on_series()
        recordings = self._choose_recordings_with_all_series()

        self._shared = {
            name: SharedChannels({key: selection.shapes[name][key].rows for key in recordings})
            for name in selection.series_names
        }
        self._first_shared = self._shared[selection.series_names[0]]
        self._keys = self._choose_channels(channel_names)
        self.channels = [self._first_shared.name_of(key) for key in self._keys]
        self._recordings = self._choose_recordings_with_all_channels(recordings)
        self._note_if_components_differ()

        # A seizure that labels these windows may lie in a recording that is not selected.
        self._labels = {
            name: read.read_or_infer_labels(group) for name, group in selection.results.recordings()
        }
        self._timelines = seizures.list_timelines(self._labels)
        seizure_names = (seizure.name for line in self._timelines.values() for seizure in line)
        self._seizure_codes = assign_codes(seizure_names)

    def _leave_out_recordings(self, names: list[str], reason: str) -> None:
        """Note that these recordings are left out, if there are any. The caller drops them."""
        if names:
            count = format_count(len(names), "recording")
            self._selection.notes.append(f"left out {count} {reason}: {format_list(names, 80)}")

    def _choose_recordings_with_all_series(self) -> list[str]:
        """Return the recordings that have windows of every series, and note the others."""
        selection = self._selection
        complete = set(selection.recordings)
        for name in selection.series_names:
            complete.intersection_update(_list_recordings_with(selection, name))
        features = format_list(selection.series_names, 10)
        if not complete:
            raise selection.error(f"no recording has windows of all of {features}: name fewer")
        others = [name for name in selection.recordings if name not in complete]
        self._leave_out_recordings(others, f"with no windows of some of {features}")
        return [name for name in selection.recordings if name in complete]

    def _choose_channels(self, names: list[str]) -> list[RowKey]:
        """Return the channels that are named, or else the common ones with a note on the rest."""
        shared = self._first_shared
        if names:
            try:
                return shared.find_named(names)
            except ValueError as error:
                raise self._selection.error(str(error)) from None
        keys = shared.find_common()
        if not keys:
            raise self._selection.error(
                f"no channel is in at least 90% of the recordings, since {shared.describe()}: "
                "pick some with channels= or recording=, or run gpufd with --channels"
            )
        if rare := [shared.name_of(key) for key in shared.keys if key not in keys]:
            self._selection.notes.append(
                "left out the channels that fewer than 90% of the recordings have: "
                + format_list(rare, 80)
            )
        return keys

    def _choose_recordings_with_all_channels(self, recordings: list[str]) -> list[str]:
        """Return those of the recordings that have every chosen channel, and note the others."""
        lacking = [
            name
            for name in recordings
            if any(shared.find_rows(name, self._keys) is None for shared in self._shared.values())
        ]
        if len(lacking) == len(recordings):
            problem = f"no recording has all of {format_list(self.channels)}"
            remedy = "name fewer with channels="
            raise self._selection.error(f"{problem}, for {self._first_shared.describe()}: {remedy}")
        self._leave_out_recordings(lacking, "without some of the channels")
        return [name for name in recordings if name not in lacking]

    def _note_if_components_differ(self) -> None:
        """Add a note if the recordings have different numbers of components."""
        selection = self._selection
        first = selection.series_names[0]
        counts = sorted({len(selection.shapes[first][name].rows) for name in self._recordings})
        if "component" in _get_row_axes(selection, first) and len(counts) > 1:
            selection.notes.append(
                f"the recordings have {counts[0]} to {counts[-1]} components, counted from the "
                "smallest, so a component's number does not mean the same in all: run gpufd with "
                "--channels to give all the same channels"
            )

    def _label_windows(self, recording: str) -> tuple[Block, np.ndarray | slice]:
        """Return the labels of a recording's wanted windows, and an index of which those are."""
        selection = self._selection
        series = selection.results.series(
            selection.recordings[recording], selection.series_names[0]
        )
        return selection.label_windows(recording, series, slice(None))

    def _place_among_seizures(self, recording: str, block: Block) -> Block:
        """Return the columns of SEIZURE_DTYPES for a recording's windows."""
        starts = block["start_s"]
        ends = block["end_s"]
        labels = self._labels[recording]
        timeline = self._timelines[recording]
        nearest = seizures.find_nearest((starts + ends) / 2, timeline, labels.breaks)
        # The index NO_SEIZURE takes the last code, which pandas reads as missing.
        codes = np.array([*(self._seizure_codes[seizure.name] for seizure in timeline), -1])
        return {
            "seizure": codes[nearest.indices].astype(CODE_DTYPE),
            "time_from_onset_s": nearest.time_from_onset_s,
            "ictal_fraction": seizures.compute_ictal_fractions(starts, ends, labels),
        }

    def _read_values(
        self, recording: str, wanted: np.ndarray | slice, out: np.ndarray
    ) -> np.ndarray:
        """Fill (n_windows, n_channels, n_features), and return each window's largest `repeats`."""
        repeats = np.zeros(len(out), np.float32)
        for feature, (name, series) in enumerate(self._selection.open_series(recording).items()):
            rows = self._shared[name].find_rows(recording, self._keys)
            with np.errstate(over="ignore"):
                out[:, :, feature] = series.values()[rows][:, wanted].T
            repeats = np.maximum(repeats, series.repeats()[rows][:, wanted].max(axis=0))
        return repeats

    def read(self) -> FeatureSet:
        """Read the labels, and then the values into one array of the size that those show."""
        selection = self._selection
        labelled = {name: self._label_windows(name) for name in self._recordings}
        blocks = [block for block, _ in labelled.values()]
        counts = [len(block["state"]) for block in blocks]
        shape = (sum(counts), len(self.channels), len(selection.series_names))
        values = np.empty(shape, np.float32)
        parts = np.split(values, np.cumsum(counts)[:-1])
        seizure_blocks = []
        for (recording, (block, wanted)), part in zip(labelled.items(), parts, strict=True):
            block["repeats"] = self._read_values(recording, wanted, part)
            seizure_blocks.append(self._place_among_seizures(recording, block))

        dtypes = selection.dtypes | {"repeats": np.dtype(np.float32)}
        dtypes = {name: dtypes[name] for name in (*WIDE_COLUMNS, *selection.optional_columns)}
        windows = make_frame(join_blocks(blocks, dtypes), selection.codes)
        windows = windows.rename(columns={name: f"user_{name}" for name in SEIZURE_DTYPES})
        seizure_columns = join_blocks(seizure_blocks, SEIZURE_DTYPES)
        windows = windows.join(make_frame(seizure_columns, {"seizure": self._seizure_codes}))

        persons = [find_person(self._labels[name]) for name in self._recordings]
        groups = np.repeat(np.array(persons, object), counts)
        return FeatureSet(values, self.channels, selection.series_names, windows, groups)


@exported
def read_features(
    path: str | os.PathLike[str],
    estimator: Names = None,
    channels: Names = None,
    recording: Names = None,
    state: Names = None,
    event: Names = None,
    *,
    where: Where = None,
) -> FeatureSet:
    """Read a results file as arrays for a model. This needs the `tables` extra.

    The features and the labels come apart, so that no label can slip into a model. Every window has
    the same channels. A warning names the estimators, channels and recordings that are left out.

    Parameters
    ----------
    path : str or path-like
        The results file.
    estimator : str or list of str, optional
        Only these estimators, by label or as `gpufd.run` takes them. The default is those that
        share the first one's windows. `eigen_wavelet` alone gives components for channels.
    channels : str or list of str, optional
        These channels, in this order, or the montage ``"double_banana"`` or ``"10_20"``. The
        default is those that nine in ten recordings have. A recording that lacks one is left out.
    recording : str or list of str, optional
        Only these recordings. Each may also be a patient, a folder, or a pattern with ``*``.
    state : str or list of str, optional
        Only the windows in these states, such as "ictal".
    event : str or list of str, optional
        Only the windows that these events cover, such as a task or a stage of sleep.
    where : dict or str or list of str, optional
        Only the recordings with these values in the columns from a pattern or a table of
        participants, as in ``{"group": "control"}``.

    Returns
    -------
    FeatureSet
        The features as the array `values` and the DataFrame `X`, the labels as `windows`, and each
        window's person as `groups`.

    Examples
    --------
    >>> np.save("rest.npy", gpufd.signals.fbm(4096, 0.5, size=4, seed=0))
    >>> summary = gpufd.run("rest.npy", "results.h5", estimators="higuchi,katz", rate=256)
    >>> data = gpufd.read_features("results.h5")
    >>> data.values.shape, data.features
    ((3, 4, 2), ['higuchi', 'katz'])
    """
    import_optional("pandas", "tables")
    channel_names = check_names("channels", channels)
    with read.open_for_reading(path) as results:
        selection = WindowSelection(results, estimator, recording, state, event, where)
        features = _FeatureReader(selection, channel_names).read()
    for note in selection.run_notes + selection.notes:
        warn(f"{path}: {note}")
    return features

"""`gpufd.extract_features`: a run whose results come back as a table, and are not kept."""

import numbers
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpufd._inputs.mne_objects import is_mne
from gpufd._pipeline import job
from gpufd._pipeline.options import Estimators, FilePath, Options, merge_with_preset
from gpufd._readers.formats.in_memory import ArrayInput
from gpufd._results import read
from gpufd._results.tables import Table
from gpufd._utils.checks import as_list, import_optional
from gpufd._utils.errors import BadFile, warn
from gpufd._utils.exporting import exported
from gpufd._utils.text import format_count, format_list

if TYPE_CHECKING:
    import pandas


@exported
def extract_features(
    inputs: Any,
    estimators: Estimators = None,
    wide: bool = False,
    *,
    preset: FilePath = None,
    backend: str = "auto",
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> "pandas.DataFrame":
    """Measure recordings or arrays, and return a table. This needs the `tables` extra.

    It is `gpufd.run` followed by `gpufd.read_table`, and leaves no file. A recording that fails
    gets a warning with the reason. If all fail, that is a ValueError.

    Parameters
    ----------
    inputs : path, mne.io.Raw, mne.Epochs, array_like, or a list of those
        The recordings. An array is (n_channels, n_times), or (n_epochs, n_channels, n_times), and
        needs `rate`. Its epochs are taken as MNE's are, so that by default each is one window.
    estimators : str, dict, tuple, or a list of those, optional
        What to measure, as for `gpufd.run`. A measure of your own is ``("name", function)``.
    wide : bool, default False
        Whether to give a row to each window, in place of each value.
    preset : str or path, optional
        The name of a paper's settings, or a file of your own. Other arguments override it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute. "auto" takes the first that works.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the computing.
    progress : bool, default False
        Show progress on standard error.
    **options
        The other options of `gpufd.run`, such as `window`, `bands`, `rate` and `pattern`.

    Returns
    -------
    pandas.DataFrame
        The table, as `gpufd.read_table` gives it, with a list of inputs in the order of that list.
        Its ``attrs["notes"]`` lists the run's notes, such as which channels were dropped.

    Examples
    --------
    >>> x = gpufd.signals.fbm(1024, 0.5, size=2, seed=0)
    >>> table = gpufd.extract_features(x, ["katz", ("sd", np.std)], wide=True, rate=128, window=4)
    >>> len(table), table.columns[-4:].tolist()
    (2, ['katz_ch1', 'katz_ch2', 'sd_ch1', 'sd_ch2'])
    """
    import_optional("pandas", "tables")
    options["estimators"] = estimators
    user_options = merge_with_preset(preset, options)
    inputs = [_wrap_if_array(item, user_options) for item in _list_inputs(inputs)]
    execution = job.Execution(backend, scheduler, progress)

    with tempfile.TemporaryDirectory(prefix="gpufd-") as folder:
        output = Path(folder, "results.h5")
        finished = job.check_and_run(inputs, output, options, preset, execution)
        summary = finished.summary
        failures = format_list(list(summary.failed.values()), 10)
        if not summary.computed:
            raise ValueError(f"no recording could be measured: {failures}")
        try:
            with read.open_for_reading(output) as results:
                table = Table(results, wide)
                frame = table.to_frame()
        except BadFile as error:  # whose path would mean nothing to the user
            raise ValueError(error.problem) from None

    if len(inputs) > 1:
        frame = _sort_by_recording(frame, list(finished.names.values()))

    warnings = [*finished.option_notes, *table.content_notes]
    if summary.failed:
        warnings.append(f"{format_count(len(summary.failed), 'recording')} failed: {failures}")
    if n_empty := summary.computed - frame["recording"].nunique():
        reasons = "; ".join(summary.notes)
        warnings.append(
            f"the table has no rows for {format_count(n_empty, 'recording')}: {reasons}"
        )
    for warning in warnings:
        warn(warning)
    frame.attrs["notes"] = list(summary.notes)
    return frame


def _is_array(value: object) -> bool:
    """Return whether a value holds samples: a plain list of numbers, or an array of any library."""
    if isinstance(value, (list, tuple)):
        return bool(value) and (
            isinstance(value[0], numbers.Real)
            or (isinstance(value[0], list) and _is_array(value[0]))
        )
    holds_paths = getattr(getattr(value, "dtype", None), "kind", "f") in "OU"
    return hasattr(value, "ndim") and not holds_paths


def _list_inputs(inputs: Any) -> list[Any]:
    """Return one input or several as a list. Arrays and Epochs are one input each."""
    return [inputs] if is_mne(inputs) or _is_array(inputs) else as_list(inputs)


def _wrap_if_array(item: Any, options: Options) -> Any:
    """Return an array as an ArrayInput, and any other input, such as a path, as it is."""
    if not _is_array(item):
        return item
    return ArrayInput.of(item, options.get("rate"), options.get("time_axis"))


def _sort_by_recording(frame: "pandas.DataFrame", names: list[str]) -> "pandas.DataFrame":
    """Return a table with its recordings in this order. Results have array_10 before array_2."""
    recordings = frame["recording"].cat
    order = [name for name in names if name in recordings.categories]
    frame["recording"] = recordings.reorder_categories(order)
    return frame.sort_values("recording", kind="stable", ignore_index=True)

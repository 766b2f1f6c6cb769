"""Options that several commands share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from gpufd._backends import BACKEND_CHOICES
from gpufd._pipeline.options import option_names
from gpufd._readers.labels.timeline import StateLimits
from gpufd._utils.system import IS_WINDOWS, check_path, expand_wildcards

# Adds options or arguments to a command's function.
Decorator = Callable[[Any], Any]


class _Path(click.Path):
    """A path, checked for what Windows does not allow."""

    def convert(self, value: Any, *context: Any) -> Any:
        """Convert a path, and expand a leading ~ on Windows, whose shells leave it alone."""
        path: Any = super().convert(value, *context)
        return check_path("a path", path) if IS_WINDOWS else path


def _expand_all(_: click.Context, __: click.Parameter, paths: tuple[Path, ...]) -> tuple[Path, ...]:
    """Return the files that each path matches, where the shell has not expanded wildcards."""
    return tuple(match for path in paths for match in expand_wildcards(path))


def _expand_one(_: click.Context, __: click.Parameter, path: Path) -> Path:
    """Return the file that a path matches, and refuse a wildcard that matches several."""
    matches = expand_wildcards(path)
    if len(matches) > 1:
        raise click.BadParameter(f"{path} matches {len(matches)} files: name one")
    return matches[0]


PATH = _Path(path_type=Path)

inputs = click.argument(
    "inputs", metavar="PATH...", nargs=-1, required=True, type=PATH, callback=_expand_all
)
results = click.argument("results", type=PATH, callback=_expand_one)
file = click.argument("file", type=PATH, callback=_expand_one)
backend = click.option(
    "--backend",
    type=click.Choice(BACKEND_CHOICES),
    default="auto",
    help="Where to compute: on a GPU (cuda), or on the CPU (native, or the slower numpy). "
    "auto takes the first that works.",
)


def _state_option(state: str, meaning: str) -> Decorator:
    """Return the option that sets the limit of a seizure state."""
    default = getattr(StateLimits(), state)
    text = f"Windows {meaning} are labelled {state}.  [default: {default}]"
    return click.option(f"--{state}", type=float, metavar="SECONDS", help=text)


# One for each of gpufd._pipeline.options.RunOptions, in the order of --help.
RUN_OPTIONS = {
    "estimators": click.option(
        "-e",
        "--estimator",
        "estimators",
        multiple=True,
        metavar="NAME[:KEY=VALUE,...]",
        help="What to measure, from the list below. May be repeated.  "
        "[default: higuchi, rse and eigen_wavelet]",
    ),
    "window": click.option(
        "--window",
        metavar="SECONDS",
        help='The window length, in seconds or as in 2min or 2048samples. "all" gives one '
        "value for each continuous part of a recording.  [default: 8, but 30 for "
        "multifractal DFA and 120 for wavelets]",
    ),
    "step": click.option(
        "--step",
        metavar="SECONDS",
        help="The time from one window's start to the next.  "
        "[default: the window, or 4 with the default window of 8]",
    ),
    "align": click.option(
        "--align",
        type=click.Choice(["start", "events"]),
        help='Where windows start. With "events" they restart at each event\'s onset, so that '
        "they match scored epochs or trials.  [default: start]",
    ),
    "channels": click.option(
        "--channels",
        metavar="NAMES",
        help="The channels to analyse, separated by commas, or a montage: double_banana or "
        "10_20.  [default: all EEG]",
    ),
    "exclude": click.option(
        "--exclude",
        metavar="NAMES",
        help='Channels to leave out, separated by commas. Wildcards work, as in "LA*".',
    ),
    "rate": click.option(
        "--rate", type=float, help="The sampling rate in Hz, for files that do not state it."
    ),
    "decimal": click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="The decimal mark of a text file, if it is ambiguous.",
    ),
    "array": click.option(
        "--array",
        metavar="NAME",
        help="The variable to read from a .mat or .npz file, or the sheet of a workbook.",
    ),
    "time_axis": click.option(
        "--time-axis",
        type=click.Choice([0, 1]),
        help="Whether time runs down the rows (0) of a table or array, or along them (1).  "
        "[default: as its shape suggests]",
    ),
    "seizure_labels": click.option(
        "--seizure-label",
        "seizure_labels",
        multiple=True,
        metavar="TEXT",
        help="An event name of your own that means a seizure. May be repeated.",
    ),
    "seizures": click.option(
        "--seizures",
        type=PATH,
        metavar="TABLE",
        help="A table of seizures, with the columns recording, onset, and duration or end, "
        "in seconds.",
    ),
    "events": click.option(
        "--events",
        type=PATH,
        metavar="TABLE",
        help="Events with a duration, such as sleep stages or tasks: a table, a hypnogram, "
        "or a folder of hypnograms. A hypnogram beside its recording needs no option.",
    ),
    "event_column": click.option(
        "--event-column",
        metavar="NAME",
        help="The column that names the event, in the --events table or in a BIDS events.tsv.",
    ),
    "pattern": click.option(
        "--pattern",
        metavar="FIELDS",
        help="Read the participant, group or condition from each recording's path, as in "
        '"{patient}_{task}" or "{group}/{patient}/{run}".',
    ),
    "participants": click.option(
        "--participants",
        type=PATH,
        metavar="TABLE",
        help="A table with a row for each participant: the ID first, then columns such as "
        "age or group.",
    ),
    "preprocess": click.option(
        "--preprocess",
        multiple=True,
        metavar="STEP[:KEY=VALUE,...]",
        help="A filter or other step to apply first, as in notch:50. Several run in the order "
        "given. gpufd run --help lists them.",
    ),
    "reject": click.option(
        "--reject",
        type=float,
        metavar="MICROVOLTS",
        help="Reject artefacts: a channel's window gives NaN if its peak-to-peak amplitude "
        "after preprocessing is above this many µV.",
    ),
    "bands": click.option(
        "--bands",
        metavar="NAMES",
        multiple=True,
        help="Filter the signal into these bands, and measure each. They are delta, theta, alpha, "
        "beta, gamma, or your own, as in alpha,mu=8-12.",
    ),
    "preictal": _state_option("preictal", "up to this long before a seizure"),
    "postictal": _state_option("postictal", "up to this long after a seizure"),
    "interictal": _state_option("interictal", "at least this far from any seizure"),
}
preset = click.option(
    "--preset",
    metavar="NAME|FILE",
    help="A named set of options: alpha_dfa, li2021, khoa2012, lucas2023, rahmawati2021, or "
    "a TOML file of your own.",
)
levels = click.option(
    "--levels",
    metavar="A,B",
    help="The values of the --by column to compare. A,B gives B minus A. To name coded "
    "values, write 1=rest,2=task.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")


def output(default: str | None, help_text: str) -> Decorator:
    """Return the option -o, which is required if it has no default."""
    if default is None:
        return click.option("-o", "--output", type=PATH, help=help_text, required=True)
    return click.option(
        "-o", "--output", type=PATH, help=help_text, default=default, show_default=True
    )


def claim_output(path: Path, overwrite: bool, source: Path | None = None) -> None:
    """Make an output's folder. Refuse it if writing would replace the input, or a file unasked."""
    is_source = source and path.exists() and source.exists() and path.samefile(source)
    if path.is_dir() or is_source:
        raise ValueError(f"{path}: it is a folder, or the input file: give another output")
    if path.exists() and not overwrite:
        raise ValueError(f"{path}: it exists: give another output, or replace it with --overwrite")
    path.parent.mkdir(parents=True, exist_ok=True)


def combine(*decorators: Decorator) -> Decorator:
    """Return one decorator that does what these would, written above a function in this order."""

    def apply_all(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply_all


def run_options(*groups: type, **reworded: Decorator) -> Decorator:
    """Return a decorator that gives a command these groups of a run's options.

    `reworded` has the options whose help is the command's own, by name.
    """
    names = option_names(*groups)
    return combine(
        *(reworded.get(name, RUN_OPTIONS[name]) for name in RUN_OPTIONS if name in names)
    )


def only_typed(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that were typed. Click gives the others as None, or as an empty tuple."""
    return {name: value for name, value in values.items() if value not in (None, ())}

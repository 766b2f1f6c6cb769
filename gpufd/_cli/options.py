"""Options that several commands share."""

import os
from pathlib import Path
from typing import Any

import click

from gpufd._backends import NAMES
from gpufd._readers.labels.timeline import Horizons
from gpufd._system import IS_WINDOWS, expanded


class _Path(click.Path):
    def convert(self, value: Any, *context: Any) -> Any:
        path: Any = super().convert(value, *context)
        return Path(os.path.expanduser(path)) if IS_WINDOWS else path  # noqa: PTH111 (never raises)


def _every_match(
    _: click.Context, __: click.Parameter, paths: tuple[Path, ...]
) -> tuple[Path, ...]:
    return tuple(match for path in paths for match in expanded(path))


def _one_match(_: click.Context, __: click.Parameter, path: Path) -> Path:
    if len(matches := expanded(path)) > 1:
        raise click.BadParameter(f"{path} matches {len(matches)} files: name one")
    return matches[0]


PATH = _Path(path_type=Path)

inputs = click.argument(
    "inputs", metavar="PATH...", nargs=-1, required=True, type=PATH, callback=_every_match
)
results = click.argument("results", type=PATH, callback=_one_match)
file = click.argument("file", type=PATH, callback=_one_match)
backend = click.option(
    "--backend",
    type=click.Choice(["auto", *NAMES]),
    default="auto",
    help="Where to compute: on a GPU (cuda), or on the CPU (native, or the slower numpy). "
    "auto takes the first that works.",
)
rate = click.option(
    "--rate", type=float, help="The sampling rate in Hz, for files that do not state it."
)
decimal = click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, where text leaves it open.",
)
channels = click.option(
    "--channels",
    metavar="NAMES",
    help="The channels to take, with commas between, or the montage double_banana or 10_20.  "
    "[default: all EEG]",
)
exclude = click.option(
    "--exclude",
    metavar="NAMES",
    help="Channels to leave out, with commas between. LA* is a pattern.",
)
seizure_label = click.option(
    "--seizure-label",
    "seizure_labels",
    multiple=True,
    metavar="TEXT",
    help="An event name of your own that means a seizure. May be repeated.",
)
seizures = click.option(
    "--seizures",
    type=PATH,
    metavar="TABLE",
    help="A table with the columns recording, onset, and duration or end, in seconds.",
)
pattern = click.option(
    "--pattern",
    metavar="FIELDS",
    help='What each recording\'s name says, as in "{patient}_{task}" or "{group}/{patient}/{run}".',
)
participants = click.option(
    "--participants",
    type=PATH,
    metavar="TABLE",
    help="A table with a row for each patient, named in its first column, and facts such as age.",
)
levels = click.option(
    "--levels", metavar="A,B", help="The two values of that column to compare, as B less A."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")


def output(default: str | None, what: str) -> Any:
    given: dict[str, Any] = (
        {"required": True} if default is None else {"default": default, "show_default": True}
    )
    return click.option("-o", "--output", type=PATH, help=what, **given)


def claim(path: Path, overwrite: bool, source: Path | None = None) -> Path:
    """The path, if writing there would replace nothing unasked."""
    if path.is_dir() or (source and path.exists() and source.exists() and path.samefile(source)):
        raise ValueError(f"{path}: that is a folder, or the input: give another output")
    if path.exists() and not overwrite:
        raise ValueError(f"{path}: it exists: give another output, or replace it with --overwrite")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def applied(function: Any, *decorators: Any) -> Any:
    for decorator in reversed(decorators):
        function = decorator(function)
    return function


def reading(function: Any) -> Any:
    return applied(
        function, channels, exclude, rate, decimal, seizure_label, seizures, pattern, participants
    )


def horizons(function: Any) -> Any:
    meanings = "this soon before an onset", "this soon after an offset", "this far from any seizure"
    each = (
        click.option(
            f"--{state}",
            type=float,
            metavar="SECONDS",
            help=f"Windows {meaning} are {state}.  [default: {default}]",
        )
        for (state, default), meaning in zip(Horizons()._asdict().items(), meanings, strict=True)
    )
    return applied(function, *each)

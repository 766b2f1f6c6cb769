"""study."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gpufd._cli import options
from gpufd._pipeline.notes import print_notes
from gpufd._pipeline.options import (
    LabelOptions,
    PreprocessOptions,
    ReadOptions,
    RunOptions,
    StateOptions,
)
from gpufd._utils.console import escape_unprintable, print_message

STORED_DEFAULTS = (
    "Given results files, an option of gpufd run that you leave out is as they have it."
)


@click.group()
def study() -> None:
    """Compare conditions, detect seizures, or repeat a paper's analysis.

    Each study takes recordings, results files, or both, and writes a folder with a page to read.
    """


def _declare(
    name: str, purpose: str, *own: Any, show: Callable[[dict[str, Any]], None] | None = None
) -> None:
    def command(inputs: tuple[Path, ...], output: Path, **chosen: Any) -> None:
        from gpufd import studies

        summary = getattr(studies, name)(inputs, output, progress=True, **options.typed(chosen))
        for path in summary["reused"]:
            print_message(f"reused {path}")
        print_notes(summary["notes"])
        for reason, count in Counter(row["reason"] for row in summary["left_out"]).most_common(5):
            print_message(f"left out {count}: {reason}")
        if show:
            show(summary)
        for row in summary["comparison"]:
            click.echo(escape_unprintable("{finding}: {ours}. The paper: {paper}.".format(**row)))
        click.echo(escape_unprintable(summary["verdict"]))
        click.echo(escape_unprintable(f"Open {output / 'index.html'}"))
        if summary["failed"]:
            raise SystemExit(1)

    shared = (
        options.backend,
        _number("seed", int, "The seed of all that is random.", 0),
        options.overwrite,
    )
    folder = options.output(None, "The folder for tables, figures and the page.")
    text = f"{purpose}\n\n{STORED_DEFAULTS}"
    study.command(name, help=text, short_help=purpose)(
        options.applied(command, options.inputs, folder, *own, *shared)
    )


def _number(name: str, kind: Any, meaning: str, default: object) -> Any:
    return click.option(f"--{name}", type=kind, help=f"{meaning}  [default: {default}]")


def _choice(name: str, meaning: str, *choices: str) -> Any:
    return _number(name, click.Choice(choices), meaning, choices[0])


def _show_accuracies(summary: dict[str, Any]) -> None:
    rows = summary["accuracies"]
    svms = list(dict.fromkeys(row["svm"] for row in rows))
    click.echo(f"{'Accuracy, % (paper)':20}" + "".join(f"{svm:>16}" for svm in svms))
    for at in range(0, len(rows), len(svms)):
        own = rows[at : at + len(svms)]
        cells = (f"{100 * row['accuracy']:9.1f} ({100 * row['paper']:.1f})" for row in own)
        click.echo("{estimator:13}1..{scales:<4}".format(**own[0]) + "".join(cells))


def _every_option(default_estimators: str, default_window: str) -> tuple[Any, ...]:
    """Return all the options of a run, for a study that follows no paper."""
    estimators = click.option(
        "-e",
        "--estimator",
        "estimators",
        multiple=True,
        metavar="NAME",
        help="What to measure, as in gpufd run.  "
        f"[default: all in the results, or {default_estimators}]",
    )
    window = click.option(
        "--window",
        metavar="SECONDS",
        help="The length of signal behind each value.  "
        f"[default: the results', or {default_window}]",
    )
    return options.of_a_run(RunOptions, estimators=estimators, window=window), options.preset


_declare(
    "compare",
    "Which measures differ between two conditions or groups, and where on the head?",
    click.option(
        "--by",
        required=True,
        metavar="COLUMN",
        help="state, event, or a column of --pattern or --participants.",
    ),
    options.levels,
    *_every_option("higuchi and band_power", "8"),
)
_declare(
    "detect",
    "How well do the features find seizures in a new patient?",
    *_every_option("higuchi, rse, katz and petrosian", "2"),
    click.option(
        "--shuffle-labels", is_flag=True, help="Shuffle the labels, to see what chance gives."
    ),
)
AROUND = (
    _number("span", float, "Seconds before each onset.", 400),
    click.option(
        "--after",
        type=lambda text: text if text == "end" else float(text),
        metavar="SECONDS",
        help="Seconds after each onset, or end, for the whole seizure.  [default: the span]",
    ),
)
_declare(
    "trend",
    "Does D rise in a seizure, raw and denoised? (Li et al. 2021)",
    *AROUND,
    _number("window", float, "The window in seconds.", 1),
    _choice("region", "RSE's scaling region: each window's own, or one for all.", "auto", "batch"),
    options.of_a_run(ReadOptions, LabelOptions),
)
_declare(
    "onset",
    "Does D fall to a trough at the onset? (Khoa et al. 2012)",
    *AROUND,
    _number("window", int, "The window in samples. Windows overlap by half.", "16 s"),
    options.of_a_run(ReadOptions, LabelOptions),
)
_declare(
    "preictal",
    "Do the Hurst exponents change before a seizure? (Lucas et al. 2023)",
    _number("window", float, "The window in seconds.", 120),
    _choice(
        "states",
        "With paper, any file with no seizure is interictal, "
        "and the 360 s before an onset are preictal.",
        "timeline",
        "paper",
    ),
    _number("repeats", int, "How many random splits each AUC is averaged over.", 20),
    options.of_a_run(
        ReadOptions,
        PreprocessOptions,
        LabelOptions,
        StateOptions,
        channels=click.option(
            "--channels",
            metavar="NAMES",
            help="The channels to take, as in gpufd run.  "
            "[default: the paper's 19 if the recordings have them, or all EEG]",
        ),
    ),
)
_declare(
    "classify",
    "Do multiscale dimensions classify EEG? (Rahmawati et al. 2021)",
    click.option(
        "--classes",
        metavar="NAMES",
        help="The folders to tell apart, as in O,N,S.  [default: those, or all]",
    ),
    _number("repeats", int, "How often to repeat the 5-fold cross-validation.", 10),
    click.option(
        "--shuffle-labels", is_flag=True, help="Shuffle the labels, to see what chance gives."
    ),
    options.of_a_run(ReadOptions, PreprocessOptions, LabelOptions),
    show=_show_accuracies,
)

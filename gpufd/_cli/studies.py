"""The command `study`, with a subcommand for each function of gpufd.studies."""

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

Summary = dict[str, Any]  # what a study returns

STORED_DEFAULTS = (
    "With results files, any option of gpufd run that you leave out keeps its stored value."
)


@click.group(short_help="Compare conditions, detect seizures, or repeat a study.")
def study() -> None:
    """Compare conditions, detect seizures, or repeat a paper's analysis.

    Each study takes recordings, results files, or both, and writes a folder with a page to read.
    """


def _print_summary(
    summary: Summary, output: Path, print_table: Callable[[Summary], None] | None
) -> None:
    """Print a study's notes on standard error, and its findings on standard output."""
    for path in summary["reused"]:
        print_message(f"reused {path}")
    print_notes(summary["notes"])
    reasons = Counter(row["reason"] for row in summary["left_out"])
    for reason, count in reasons.most_common(5):
        print_message(f"left out {count}: {reason}")

    if print_table:
        print_table(summary)
    for row in summary["comparison"]:
        line = f"{row['finding']}: {row['ours']}. The paper: {row['paper']}."
        click.echo(escape_unprintable(line))
    click.echo(escape_unprintable(summary["verdict"]))
    click.echo(escape_unprintable(f"Open {output / 'index.html'}"))


def _add_study(
    name: str,
    purpose: str,
    *own_options: options.Decorator,
    print_table: Callable[[Summary], None] | None = None,
) -> None:
    """Add the subcommand for the function of this name in gpufd.studies."""

    @study.command(name, help=f"{purpose}\n\n{STORED_DEFAULTS}", short_help=purpose)
    @options.inputs
    @options.output(None, "The folder for the tables, figures and HTML report.")
    @options.combine(*own_options)
    @options.backend
    @_option("seed", int, "The random seed.", 0)
    @_choice_option("format", "The format of the figures' files.", "png", "pdf", "svg")
    @_option("dpi", int, "The figures' dots per inch. Journals ask for 300 or more.", 110)
    @options.overwrite
    def run_study(inputs: tuple[Path, ...], output: Path, **values: Any) -> None:
        """Run the study and print its summary. Exit with 1 if any recording failed."""
        from gpufd import studies

        function = getattr(studies, name)
        summary = function(inputs, output, progress=True, **options.only_typed(values))
        _print_summary(summary, output, print_table)
        if summary["failed"]:
            raise SystemExit(1)


def _option(
    name: str, value_type: type | click.ParamType, meaning: str, default: object
) -> options.Decorator:
    """Return an option whose default is only shown in the help, since the study applies it."""
    return click.option(f"--{name}", type=value_type, help=f"{meaning}  [default: {default}]")


def _choice_option(name: str, meaning: str, *choices: str) -> options.Decorator:
    """Return an option with these choices, the first of which is the study's default."""
    return _option(name, click.Choice(choices), meaning, choices[0])


def _list_option(name: str, metavar: str, meaning: str) -> options.Decorator:
    """Return an option that may be given several times."""
    return click.option(
        f"--{name}", multiple=True, metavar=metavar, help=f"{meaning} May be repeated."
    )


def _print_accuracies(summary: Summary) -> None:
    """Print classify's table: a line for each set of features, and a column for each SVM."""
    rows = summary["accuracies"]
    svms = list(dict.fromkeys(row["svm"] for row in rows))
    click.echo(f"{'Accuracy, % (paper)':20}" + "".join(f"{svm:>16}" for svm in svms))
    # The rows of one set of features come together, with the SVMs in one order.
    for first in range(0, len(rows), len(svms)):
        line = f"{rows[first]['estimator']:13}1..{rows[first]['scales']:<4}"
        for row in rows[first : first + len(svms)]:
            line += f"{100 * row['accuracy']:9.1f} ({100 * row['paper']:.1f})"
        click.echo(line)


def _all_run_options(default_estimators: str, default_window: str) -> options.Decorator:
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
        help=f"The window length.  [default: as in the results, or {default_window}]",
    )
    run_options = options.run_options(RunOptions, estimators=estimators, window=window)
    return options.combine(run_options, options.preset)


around_onsets = options.combine(
    _option("span", float, "Seconds before each onset.", 400),
    click.option(
        "--after",
        type=lambda text: text if text == "end" else float(text),
        metavar="SECONDS",
        help='Seconds after each onset, or "end" for the whole seizure.  [default: the same '
        "as --span]",
    ),
)
shuffle_labels = click.option(
    "--shuffle-labels", is_flag=True, help="Shuffle the labels, to see what chance gives."
)


_add_study(
    "compare",
    "Which measures differ between conditions or groups, and where on the head?",
    click.option(
        "--by",
        required=True,
        metavar="COLUMN",
        help="What to compare by: state, event, or a column of --pattern or --participants. "
        "A column of numbers gives a correlation.",
    ),
    options.levels,
    _list_option("adjust", "COLUMNS", "Columns to adjust for as covariates, as in Age,Sex."),
    _list_option("where", "COLUMN=VALUE", "Only the recordings that have this value."),
    _list_option("event", "NAME", "Only the windows of this event."),
    _list_option("state", "NAME", "Only the windows of this state."),
    _list_option(
        "region",
        "NAME=CHANNELS",
        'Test the mean over these channels, as in frontal=F3,Fz,F4. Give "all" for the mean over '
        "all channels.",
    ),
    _all_run_options("higuchi and band_power", "8"),
)
_add_study(
    "detect",
    "How well do the features find seizures in a new patient?",
    _all_run_options("higuchi, rse, katz and petrosian", "2"),
    shuffle_labels,
)
_add_study(
    "trend",
    "Does the fractal dimension rise in a seizure? (Li et al. 2021)",
    around_onsets,
    _option("window", float, "The window in seconds.", 1),
    _choice_option(
        "region",
        "Find RSE's scaling region in each window (auto), or one for all windows (batch).",
        "auto",
        "batch",
    ),
    options.run_options(ReadOptions, LabelOptions),
)
_add_study(
    "onset",
    "Does the fractal dimension dip at seizure onset? (Khoa et al. 2012)",
    around_onsets,
    _option("window", int, "The window in samples. Windows overlap by half.", "16 s"),
    options.run_options(ReadOptions, LabelOptions),
)
_add_study(
    "preictal",
    "Do the Hurst exponents change before a seizure? (Lucas et al. 2023)",
    _option("window", float, "The window in seconds.", 120),
    _choice_option(
        "states",
        'With "paper", any file with no seizure is interictal, and the 360 s before an onset are '
        "preictal.",
        "timeline",
        "paper",
    ),
    _option("repeats", int, "How many random splits each AUC is averaged over.", 20),
    options.run_options(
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
_add_study(
    "classify",
    "Do multiscale dimensions classify EEG? (Rahmawati et al. 2021)",
    click.option(
        "--classes",
        metavar="NAMES",
        help="The folders that are the classes, as in O,N,S.  [default: O,N,S if they exist, "
        "or else all]",
    ),
    _option("repeats", int, "How often to repeat the 5-fold cross-validation.", 10),
    shuffle_labels,
    options.run_options(ReadOptions, PreprocessOptions, LabelOptions),
    print_table=_print_accuracies,
)

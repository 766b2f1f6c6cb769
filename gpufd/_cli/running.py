"""The commands `run`, `demo` and `export`, which make a results file and turn it into a table."""

import dataclasses
import tempfile
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpufd._cli import options
from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.notes import print_notes
from gpufd._pipeline.options import RunOptions
from gpufd._preprocessing.chain import STEPS
from gpufd._utils.console import escape_unprintable, print_message
from gpufd._utils.system import shell_quote
from gpufd._utils.text import format_count

if TYPE_CHECKING:
    from gpufd._pipeline.job import RunSummary


def _list_estimators_and_steps() -> str:
    """Return the end of run's help. A backspace keeps Click from wrapping a paragraph."""
    lines = ["\b\nEstimators and their defaults. Each also takes window, step, label, tau or taus:"]
    for name, estimator in ESTIMATORS.items():
        parameters = estimator.signature.parameters.values()
        defaults = ", ".join(f"{parameter.name}={parameter.default}" for parameter in parameters)
        lines.append(f"  {name:24} {defaults}")

    lines.append("\n\b\nPreprocessing steps and their defaults, in Hz where that applies:")
    for name, step in STEPS.items():
        fields = dataclasses.fields(step)  # type: ignore[arg-type]
        defaults = ", ".join(f"{field.name}={field.default}" for field in fields)
        lines.append(f"  {name:24} {defaults.replace('rate=None', 'rate=(needed)')}")
    return "\n".join(lines)


def _report_run(summary: "RunSummary") -> None:
    """Print a run's notes and totals, and exit with 1 if any recording failed."""
    print_notes(summary.notes)
    computed = format_count(summary.computed, "recording")
    totals = [f"computed {computed} ({summary.hours:.2f} h) in {summary.seconds:.1f} s"]
    if summary.reused:
        totals.append(f"{summary.reused:,} already done")
    if summary.failed:
        totals.append(f"{len(summary.failed):,} failed")
    click.echo(escape_unprintable(f"{summary.output}: {', '.join(totals)}"))
    if summary.failed:
        raise SystemExit(1)


@click.command(
    short_help="Measure recordings, and write a results file.", epilog=_list_estimators_and_steps()
)
@options.inputs
@options.output("results.h5", "The results file.")
@options.run_options(RunOptions)
@options.preset
@options.backend
@click.option(
    "--scheduler", metavar="ADDRESS", help="Spread the recordings over this Dask cluster."
)
@options.overwrite
@click.option(
    "--relabel",
    is_flag=True,
    help="Label these recordings again from scratch. This discards their stored labels, and "
    "any earlier --seizures, --seizure-label, --events, --event-column, --pattern and "
    "--participants.",
)
def run(inputs: tuple[Path, ...], output: Path, **values: Any) -> None:
    """Measure recordings, or folders of them, and save the results in an HDF5 file.

    Run the same command again to carry on after an interruption, or to pick up new files.
    With another -e, it adds that estimator to the file.
    """
    from gpufd._pipeline import job

    summary = job.run(inputs, output, progress=True, **options.only_typed(values))
    _report_run(summary)


def _check_data_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder for the demo's recordings, unless it is new, empty or an earlier demo's."""
    from gpufd._cli.demo_data import DEMO_PATIENTS

    names = {path.name for path in folder.glob("*") if not path.name.startswith(".")}
    if not names <= set(DEMO_PATIENTS):
        raise ValueError(f"{folder}: it holds other files: give --data a new folder")
    if names and not overwrite:
        raise ValueError(
            f"{folder}: it exists: give another folder, or replace it with --overwrite"
        )


@click.command()
@options.output("demo.h5", "The results file. A picture is saved beside it.")
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Keep the synthetic recordings in this new folder, for the tutorial.",
)
@options.backend
@options.overwrite
def demo(output: Path, data: Path | None, backend: str, overwrite: bool) -> None:
    """Try gpufd on a small synthetic data set.

    It has eight patients. Each has one recording with a seizure, and one with the events "rest" and
    "task".
    """
    from gpufd._cli import demo_data
    from gpufd._pipeline import job

    picture = output.with_suffix(".map.png" if output.suffix == ".png" else ".png")
    if data:
        _check_data_folder(data, overwrite)
    for path in (output, picture):
        options.claim_output(path, overwrite)
    click.echo("This data is synthetic: fractional Brownian motion, smoother in each 'seizure'.")
    with nullcontext(data) if data else tempfile.TemporaryDirectory() as folder:
        demo_data.write_demo_corpus(Path(folder))
        summary = job.run(
            folder,
            output,
            preictal=120,
            postictal=60,
            interictal=3600,  # its files are short
            backend=backend,
            overwrite=True,
            progress=True,
        )
    _report_run(summary)
    if data:
        click.echo(escape_unprintable(f"The recordings are in {data}"))
    results = shell_quote(output)
    click.echo(escape_unprintable(f"For a table: gpufd export {results} -o table.csv"))
    if find_spec("matplotlib") is None:
        click.echo(
            escape_unprintable(f"For a picture, install the 'plot' extra: gpufd plot map {results}")
        )
        return
    from gpufd import plots

    plots.channel_map(output).savefig(picture)
    click.echo(escape_unprintable(f"Look at the picture: {picture}"))


def _filter_option(name: str, *short: str, what: str = "") -> options.Decorator:
    """Return an option of `export` that picks rows by name. `what` goes on with its help."""
    text = f"Only this {name}{what}. May be repeated."
    return click.option(*short, f"--{name}", f"{name}s", multiple=True, metavar="NAME", help=text)


@click.command()
@options.results
@options.output("table.csv", "A .csv, .tsv, .csv.gz or .parquet file, or - to print CSV.")
@click.option("--wide", is_flag=True, help="A row for each window, and a column for each channel.")
@_filter_option("estimator", "-e")
@_filter_option("recording", what=", patient or folder")
@_filter_option("state", what=", such as ictal")
@_filter_option("event", what=", such as a task or a stage of sleep")
@click.option(
    "--where",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Only this value of a column of --pattern or --participants. May be repeated.",
)
@options.overwrite
def export(results: Path, output: Path, overwrite: bool, wide: bool, **filters: Any) -> None:
    """Write a results file as a table, with a row for each value."""
    from gpufd._results import export, read, tables

    path = None if str(output) == "-" else output
    if path:
        export.writer_for(path)  # refuses an unknown suffix before any work is done
    with read.open_for_reading(results) as source:
        table = tables.Table(source, wide, **filters)
        for note in table.notes:
            print_message(f"warning: {results}: {note}")
        if path:
            options.claim_output(path, overwrite, results)
        n_rows = export.export_table(table, path)
    if path:
        click.echo(escape_unprintable(f"{path}: {format_count(n_rows, 'row')}"))

"""run, demo and export."""

import shlex
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpufd._cli import options
from gpufd._cli.notes import count, say_notes
from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.progress import printable

if TYPE_CHECKING:
    from gpufd._pipeline.job import RunSummary


def _estimator_list() -> str:
    lines = ["\b\nEstimators and their defaults. Each also takes window, step, label, tau or taus:"]
    for name, estimator in ESTIMATORS.items():
        defaults = (f"{p.name}={p.default}" for p in estimator.signature.parameters.values())
        lines.append(f"  {name:18} {', '.join(defaults)}")
    return "\n".join(lines)


def _finish(summary: "RunSummary") -> None:
    say_notes(summary.notes)
    computed = count(summary.computed, "recording")
    facts = [f"computed {computed} ({summary.hours:.2f} h) in {summary.seconds:.1f} s"]
    facts += [f"{summary.reused:,} already done"] * bool(summary.reused)
    facts += [f"{len(summary.failed):,} failed"] * bool(summary.failed)
    click.echo(printable(f"{summary.output}: {', '.join(facts)}"))
    if summary.failed:
        raise SystemExit(1)


@click.command(epilog=_estimator_list())
@options.inputs
@options.output("results.h5", "The results file.")
@click.option(
    "-e",
    "--estimator",
    "estimators",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="May be repeated.  [default: higuchi, rse and eigen_wavelet]",
)
@click.option(
    "--window",
    metavar="SECONDS",
    help="Or 2048samples, or all.  [default: 8; wavelet estimators 120]",
)
@click.option(
    "--step",
    metavar="SECONDS",
    help="[default: the window if one is given; else 4; wavelet estimators 120]",
)
@options.reading
@click.option(
    "--preprocess",
    multiple=True,
    metavar="STEP[:KEY=VALUE,...]",
    help="bandpass, notch, wavelet_denoise, moving_average or ica. Repeat it for a chain.",
)
@click.option(
    "--preset",
    metavar="NAME|FILE",
    help="li2021, khoa2012, lucas2023, rahmawati2021, or a TOML file.",
)
@options.horizons
@options.backend
@click.option(
    "--scheduler", metavar="ADDRESS", help="Spread the recordings over this Dask cluster."
)
@options.overwrite
def run(inputs: tuple[Path, ...], output: Path, **chosen: Any) -> None:
    """Take files and folders of recordings to an HDF5 file.

    Run the same command again to carry on after an interruption, or to pick up new files.
    """
    from gpufd._pipeline import job

    given = {key: value for key, value in chosen.items() if value != ()}
    _finish(job.run(inputs, output, progress=True, **given))


@click.command()
@options.output("demo.h5", "The results file. A picture is saved beside it.")
@options.backend
@options.overwrite
def demo(output: Path, backend: str, overwrite: bool) -> None:
    """Run the main job on a small synthetic corpus."""
    from importlib.util import find_spec

    from gpufd._pipeline import job
    from gpufd._selfchecks import synthetic

    picture = (
        output.with_suffix(".png") if output.suffix != ".png" else output.with_suffix(".map.png")
    )
    for path in (output, picture):
        options.claim(path, overwrite)
    click.echo("This data is synthetic: fractional Brownian motion, smoother in each 'seizure'.")
    with tempfile.TemporaryDirectory() as folder:
        synthetic.write_demo_corpus(Path(folder))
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
    _finish(summary)
    results = shlex.quote(str(output.absolute() if str(output).startswith("-") else output))
    click.echo(printable(f"For a table: gpufd export {results} -o table.csv"))
    if find_spec("matplotlib") is None:
        click.echo(printable(f"For a picture, install the 'plot' extra: gpufd plot map {results}"))
        return
    from gpufd import plots

    plots.channel_map(output).savefig(picture)
    click.echo(printable(f"Look at the picture: {picture}"))


@click.command()
@options.results
@options.output("table.csv", "The CSV file.")
@click.option(
    "-e",
    "--estimator",
    "labels",
    multiple=True,
    metavar="LABEL",
    help="Only these.  [default: all]",
)
@options.overwrite
def export(results: Path, output: Path, labels: tuple[str, ...], overwrite: bool) -> None:
    """Write a results file as CSV, one value per row."""
    from gpufd._results.export import export as write_csv

    rows = write_csv(results, options.claim(output, overwrite, results), labels)
    click.echo(printable(f"{output}: {count(rows, 'row')}"))

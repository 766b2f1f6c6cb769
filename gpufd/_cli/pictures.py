"""plot and report."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from gpufd._cli import options
from gpufd._pipeline.options import PreprocessOptions, ReadOptions
from gpufd._utils.console import escape_unprintable
from gpufd._utils.system import expand_wildcards

FORMATS = (".png", ".svg", ".pdf")

label = click.option(
    "-e", "--estimator", metavar="LABEL", help="Which measure to draw.  [default: the first]"
)

dpi = click.option(
    "--dpi",
    type=click.IntRange(20, 1200),
    default=110,
    show_default=True,
    help="Dots per inch. Journals ask for 300 or more.",
)

COLOUR_LIMITS = (
    click.option("--vmin", type=float, help="The value at the bottom of the colour scale."),
    click.option("--vmax", type=float, help="The value at the top of the colour scale."),
)


class _MapUnlessNamed(click.Group):
    def resolve_command(self, context: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and expand_wildcards(Path(args[0]))[0].exists():
            args = ["map", *args]
        return super().resolve_command(context, args)


@click.group(cls=_MapUnlessNamed)
def plot() -> None:
    """Draw a picture of a results file, or of one window of a recording."""


def _picture(name: str, *own: Any) -> Callable[[Callable[..., Any]], click.Command]:
    """Makes a command of a function that gives a figure."""

    def declare(draw: Callable[..., Any]) -> click.Command:
        def command(output: Path, overwrite: bool, dpi: int, **chosen: Any) -> None:
            from gpufd._plotting.pages import picture_bytes
            from gpufd._utils.checks import check_choice
            from gpufd._utils.safe_writing import atomic_write

            form = check_choice("the output's suffix", output.suffix.lower(), FORMATS)[1:]
            options.claim(output, overwrite)
            picture = picture_bytes(draw(**chosen), form, dpi)
            with atomic_write(output) as temporary:
                temporary.write_bytes(picture)
            click.echo(escape_unprintable(str(output)))

        saving = options.output(f"{name}.png", "A PNG, SVG or PDF file."), dpi, options.overwrite
        return plot.command(name, help=draw.__doc__, short_help=draw.__doc__)(
            options.applied(command, *own, *saving)
        )

    return declare


@_picture(
    "map",
    options.results,
    label,
    click.option("--recording", metavar="NAME", help="[default: the first with a seizure]"),
    click.option("--start", type=float, metavar="SECONDS", help="Zoom in: show from this time."),
    click.option("--end", type=float, metavar="SECONDS", help="Zoom in: show up to this time."),
    click.option(
        "--trace",
        is_flag=False,
        flag_value="",
        metavar="[CHANNEL]",
        help="Draw the EEG above the map.",
    ),
    *COLOUR_LIMITS,
)
def channel_map(trace: str | None, **chosen: Any) -> Any:
    """A recording's values by channel and time, with seizures marked."""
    from gpufd import plots

    return plots.channel_map(trace=trace or trace is not None, **chosen)


@_picture(
    "onset",
    options.results,
    label,
    click.option("--recording", metavar="NAME", help="[default: all]"),
    click.option("--channel", metavar="NAME", help="[default: the mean of all]"),
    click.option("--span", default=120.0, show_default=True, help="Seconds either side."),
)
def onset_course(**chosen: Any) -> Any:
    """An estimator's course around the onsets in a results file."""
    from gpufd import plots

    return plots.onset_course(**chosen)


@_picture(
    "scalp",
    options.results,
    label,
    click.option("--by", metavar="COLUMN", help="Draw the difference between two of its values."),
    options.levels,
    *COLOUR_LIMITS,
)
def scalp_map(**chosen: Any) -> Any:
    """One measure on the head, or its difference between two conditions or groups."""
    from gpufd import plots

    return plots.scalp_map(**chosen)


ONE_WINDOW = (
    options.file,
    click.option("--start", default=0.0, show_default=True, help="Seconds into the recording."),
    click.option(
        "--window", metavar="SECONDS", help="The length to draw.  [default: the estimator's window]"
    ),
    options.of_a_run(ReadOptions, PreprocessOptions),
    options.backend,
)


def _spec(default: str) -> Any:
    form = "NAME[:KEY=VALUE,...]"
    return click.option("-e", "--estimator", default=default, show_default=True, metavar=form)


@_picture("loglog", *ONE_WINDOW, _spec("higuchi"))
def log_log(backend: str, **chosen: Any) -> Any:
    """One window's log-log curve, with its fit and scaling region."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt

    x, names, request, title = read_excerpt(**chosen)
    shown = slice(None if chosen["channels"] else 1)
    parameters = request.parameters | {"backend": backend}
    return plots.log_log(x[shown], request.name, names=names[shown], title=title, **parameters)


@_picture("eigenvalues", *ONE_WINDOW, _spec("eigen_wavelet"))
def eigenvalues(backend: str, **chosen: Any) -> Any:
    """One window's wavelet log-eigenvalues by octave."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt
    from gpufd._utils.checks import check_choice

    x, _, request, title = read_excerpt(**chosen)
    check_choice("the estimator", request.name, ["eigen_wavelet"])
    return plots.wavelet_eigenvalues(x, title=title, backend=backend, **request.parameters)


@_picture("spectrum", *ONE_WINDOW, _spec("mfdfa"))
def spectrum(backend: str, **chosen: Any) -> Any:
    """One window's multifractal spectrum."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt
    from gpufd._utils.checks import check_choice

    x, names, request, title = read_excerpt(**chosen)
    check_choice(
        "the estimator", request.name, ["mfdfa", "multifractal_width", "multifractal_spectrum"]
    )
    parameters = request.parameters | {"backend": backend}
    return plots.multifractal_spectrum(x, names=names, title=title, **parameters)


@_picture("kmax", *ONE_WINDOW, click.option("--kmax", default=64, show_default=True))
def kmax_curve(backend: str, kmax: int, **chosen: Any) -> Any:
    """One window's Higuchi dimension against kmax."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt

    x, names, _, title = read_excerpt(estimator="higuchi", **chosen)
    return plots.kmax_curve(x, kmax, names=names, title=title, backend=backend)


@click.command()
@options.results
@click.option("-o", "--output", type=options.PATH, help="The page.  [default: RESULTS with .html]")
@options.overwrite
def report(results: Path, output: Path | None, overwrite: bool) -> None:
    """Make one offline HTML page about a results file."""
    from gpufd._plotting.report import write_report

    output = output or results.with_name(f"{results.stem}.html")
    write_report(results, options.claim(output, overwrite, results))
    click.echo(escape_unprintable(str(output)))

"""The commands `plot` and `report`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpufd._cli import options
from gpufd._pipeline.options import PreprocessOptions, ReadOptions
from gpufd._utils.checks import check_choice
from gpufd._utils.console import escape_unprintable
from gpufd._utils.system import expand_wildcards

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")

stored_estimator = click.option(
    "-e", "--estimator", metavar="LABEL", help="Which measure to draw.  [default: the first]"
)
colour_limits = options.combine(
    click.option("--vmin", type=float, help="The value at the bottom of the colour scale."),
    click.option("--vmax", type=float, help="The value at the top of the colour scale."),
)
one_window = options.combine(
    options.file,
    click.option("--start", default=0.0, show_default=True, help="Seconds into the recording."),
    click.option(
        "--window", metavar="SECONDS", help="The length to draw.  [default: the estimator's window]"
    ),
    # The window that is asked for is drawn, however large it is.
    options.run_options(ReadOptions, PreprocessOptions, reject=options.combine()),
    options.backend,
)
dots_per_inch = click.option(
    "--dpi",
    type=click.IntRange(20, 1200),
    default=110,
    show_default=True,
    help="Dots per inch. Journals ask for 300 or more.",
)


def _estimator_option(default: str) -> options.Decorator:
    form = "NAME[:KEY=VALUE,...]"
    return click.option("-e", "--estimator", default=default, show_default=True, metavar=form)


class _MapUnlessNamed(click.Group):
    """A group in which `plot results.h5` means `plot map results.h5`."""

    def resolve_command(self, context: click.Context, args: list[str]) -> Any:
        """Run `map` if the first argument is an existing path, and not the name of a picture."""
        if args[0] not in self.commands and expand_wildcards(Path(args[0]))[0].exists():
            args = ["map", *args]
        return super().resolve_command(context, args)


@click.group(cls=_MapUnlessNamed, short_help="Draw a results file, or one window of a recording.")
def plot() -> None:
    """Draw a picture of a results file, or of one window of a recording."""


def _plot_command(
    name: str, purpose: str, *own_options: options.Decorator
) -> Callable[[Callable[..., "Figure"]], click.Command]:
    """Make a subcommand of `plot` from a function that takes these options and returns a figure."""

    def declare(draw: Callable[..., "Figure"]) -> click.Command:
        """Register a subcommand that saves the figure which `draw` returns."""

        @plot.command(name, help=purpose, short_help=purpose)
        @options.combine(*own_options)
        @options.output(f"{name}.png", "A PNG, SVG or PDF file.")
        @dots_per_inch
        @options.overwrite
        def draw_and_save(output: Path, overwrite: bool, dpi: int, **values: Any) -> None:
            """Draw the figure, and write it to the output in one step."""
            from gpufd._plotting.pages import render_figure
            from gpufd._utils.safe_writing import atomic_write

            suffix = check_choice("the output's suffix", output.suffix.lower(), SUFFIXES)
            options.claim_output(output, overwrite)
            picture = render_figure(draw(**values), suffix.removeprefix("."), dpi)
            with atomic_write(output) as temporary:
                temporary.write_bytes(picture)
            click.echo(escape_unprintable(str(output)))

        return draw_and_save

    return declare


@_plot_command(
    "map",
    "A recording's values by channel and time, with seizures marked.",
    options.results,
    stored_estimator,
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
    colour_limits,
)
def draw_channel_map(trace: str | None, **values: Any) -> "Figure":
    """Draw the map. `trace` is None without --trace, and empty if that names no channel."""
    from gpufd import plots

    if trace:
        return plots.channel_map(trace=trace, **values)
    return plots.channel_map(trace=trace is not None, **values)


@_plot_command(
    "onset",
    "A measure's time course around the seizure onsets in a results file.",
    options.results,
    stored_estimator,
    click.option("--recording", metavar="NAME", help="[default: all]"),
    click.option("--patient", metavar="NAME", help="[default: all]"),
    click.option("--channel", metavar="NAME", help="[default: the mean of all]"),
    click.option("--span", default=120.0, show_default=True, help="Seconds either side."),
    click.option("--table", type=options.PATH, help="A CSV file for the numbers that are drawn."),
)
def draw_onset_course(**values: Any) -> "Figure":
    """Draw the course. Its table is guarded as its picture is."""
    from gpufd import plots

    if table := values["table"]:
        command_line = click.get_current_context().params
        if table.resolve() == command_line["output"].resolve():
            raise ValueError(
                f"{table}: the picture is saved under that name: give another name for the table"
            )
        options.claim_output(table, command_line["overwrite"], values["results"])
    return plots.onset_course(**values)


@_plot_command(
    "scalp",
    "A scalp map of one measure, or of its difference between conditions or groups.",
    options.results,
    stored_estimator,
    click.option(
        "--by",
        metavar="COLUMN",
        help="Draw the effect of this column, as gpufd study compare does.",
    ),
    options.levels,
    colour_limits,
)
def draw_scalp_map(**values: Any) -> "Figure":
    from gpufd import plots

    return plots.scalp_map(**values)


@_plot_command(
    "loglog",
    "One window's log-log curve, with its fit and scaling region.",
    one_window,
    _estimator_option("higuchi"),
)
def draw_log_log(backend: str, **values: Any) -> "Figure":
    """Draw the channels that were asked for, or else the first."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt

    excerpt = read_excerpt(**values)
    n_shown = len(excerpt.names) if values["channels"] else 1
    return plots.log_log(
        excerpt.samples[:n_shown],
        excerpt.request.name,
        names=excerpt.names[:n_shown],
        title=excerpt.title,
        backend=backend,
        **excerpt.request.parameters,
    )


@_plot_command(
    "eigenvalues",
    "One window's wavelet log-eigenvalues by octave.",
    one_window,
    _estimator_option("eigen_wavelet"),
)
def draw_eigenvalues(backend: str, **values: Any) -> "Figure":
    """Draw the eigenvalues of all channels together."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt

    excerpt = read_excerpt(**values)
    check_choice("the estimator", excerpt.request.name, ["eigen_wavelet"])
    return plots.wavelet_eigenvalues(
        excerpt.samples, title=excerpt.title, backend=backend, **excerpt.request.parameters
    )


@_plot_command(
    "spectrum",
    "One window's multifractal spectrum, or with -e aperiodic its power spectrum and fit.",
    one_window,
    _estimator_option("mfdfa"),
)
def draw_spectrum(backend: str, **values: Any) -> "Figure":
    """Draw a spectrum for each channel, with the parameters of aperiodic or a multifractal one."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt

    excerpt = read_excerpt(**values)
    multifractal = ["mfdfa", "multifractal_width", "multifractal_spectrum"]
    check_choice("the estimator", excerpt.request.name, [*multifractal, "aperiodic"])
    is_multifractal = excerpt.request.name in multifractal
    draw = plots.multifractal_spectrum if is_multifractal else plots.aperiodic_spectrum
    return draw(
        excerpt.samples,
        names=excerpt.names,
        title=excerpt.title,
        backend=backend,
        **excerpt.request.parameters,
    )


@_plot_command(
    "kmax",
    "One window's Higuchi dimension against kmax.",
    one_window,
    click.option("--kmax", default=64, show_default=True),
)
def draw_kmax_curve(backend: str, kmax: int, **values: Any) -> "Figure":
    """Draw a curve for each channel."""
    from gpufd import plots
    from gpufd._pipeline.excerpt import read_excerpt

    excerpt = read_excerpt(estimator="higuchi", **values)
    return plots.kmax_curve(
        excerpt.samples, kmax, names=excerpt.names, title=excerpt.title, backend=backend
    )


@click.command()
@options.results
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    help="The HTML file to write.  [default: RESULTS with .html]",
)
@options.overwrite
def report(results: Path, output: Path | None, overwrite: bool) -> None:
    """Make one offline HTML page about a results file."""
    from gpufd._plotting.report import write_report

    output = output or results.with_name(f"{results.stem}.html")
    options.claim_output(output, overwrite, results)
    write_report(results, output)
    click.echo(escape_unprintable(str(output)))

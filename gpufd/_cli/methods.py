"""The command `methods`, which says in prose how a results file was made."""

from pathlib import Path

import click

from gpufd._cli import options
from gpufd._utils.console import escape_unprintable, print_message
from gpufd._utils.errors import BadFile


@click.command(short_help="Print a paragraph for a paper's methods section.")
@options.results
def methods(results: Path) -> None:
    """Print a paragraph for a paper's methods section, with its references.

    It gives the preprocessing, the windows, each estimator's parameters and gpufd's version. Add
    how the EEG was recorded, and how you tested the values.
    """
    from gpufd._results import read
    from gpufd._results.methods import describe_methods

    with read.open_for_reading(results) as source:
        recordings = dict(source.recordings())
        if not recordings:
            raise BadFile(results, "it holds no recordings: run gpufd on some first")
        warnings = source.revision_notes(source.series_names(), recordings)
        if not source.is_complete:
            warnings.append(read.UNFINISHED)
        if failed := source.failed():
            warnings.append(f"the paragraph does not count recordings that failed: {len(failed):,}")
        paragraph, references = describe_methods(source)
    for warning in warnings:
        print_message(f"warning: {results}: {warning}")
    click.echo(escape_unprintable(paragraph))
    if references:
        click.echo("\n".join(["", "References", *references]))

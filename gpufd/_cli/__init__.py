"""The command line. Commands import what they need when they run, so that --help is quick."""

import warnings
from typing import Any

import click

from gpufd._cli import checks, info, job, pictures, studies
from gpufd._utils.console import print_message
from gpufd._utils.errors import BackendFailed, BackendUnavailable
from gpufd._utils.system import allow_unicode_output
from gpufd._version import __version__

FAILED, BAD_USAGE, INTERRUPTED = 1, 2, 130


class _Commands(click.Group):
    def main(self, *args: Any, **keywords: Any) -> Any:
        allow_unicode_output()
        # On Windows, Click would expand every word against the folder, even --exclude "ch1*".
        keywords.setdefault("windows_expand_args", False)
        return super().main(*args, **keywords)

    def invoke(self, context: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: print_message(
                    f"warning: {message}"
                )
                return super().invoke(context)
        except KeyboardInterrupt:
            print_message(
                "Stopped. What was finished is kept: run the same command again to carry on."
            )
            context.exit(INTERRUPTED)
        except BrokenPipeError:
            raise
        except (ValueError, ImportError, BackendUnavailable, OSError, MemoryError) as error:
            print_message(f"error: {error}")
            context.exit(
                FAILED if isinstance(error, (OSError, BackendFailed, MemoryError)) else BAD_USAGE
            )


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="gpufd")
def main() -> None:
    """Fractal dimensions, Hurst exponents, entropies and band power of multichannel EEG.

    Try "gpufd demo" first. Then "info" looks at your recordings, "run" measures them, and "study"
    compares conditions or detects seizures.
    """


for command in (
    job.run,
    job.demo,
    info.info,
    job.export,
    checks.doctor,
    checks.bench,
    pictures.plot,
    pictures.report,
    studies.study,
):
    main.add_command(command)

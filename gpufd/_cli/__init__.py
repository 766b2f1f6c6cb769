"""The command line. Commands import what they need when they run, so that --help is quick."""

import warnings
from typing import Any

import click

from gpufd._cli import doctor, info, methods, pictures, running, studies
from gpufd._utils.console import print_message
from gpufd._utils.errors import BackendFailed, BackendUnavailable
from gpufd._utils.system import allow_unicode_output
from gpufd._version import __version__

# Exit statuses. Users' scripts rely on them.
FAILED = 1
BAD_USAGE = 2
INTERRUPTED = 130


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Show a warning as one line, without the place in the code that gave it."""
    print_message(f"warning: {message}")


class _Commands(click.Group):
    """The top command, which turns expected errors into one line and an exit status."""

    def main(self, *args: Any, **keywords: Any) -> Any:
        """Set up the console, and run the command line."""
        allow_unicode_output()
        # On Windows, Click would expand every word against the folder, even --exclude "ch1*".
        keywords.setdefault("windows_expand_args", False)
        return super().main(*args, **keywords)

    def invoke(self, context: click.Context) -> Any:
        """Run a subcommand. Any other error is a bug, and keeps its traceback."""
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _print_warning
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
            has_failed = isinstance(error, (OSError, BackendFailed, MemoryError))
            context.exit(FAILED if has_failed else BAD_USAGE)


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
    running.run,
    running.demo,
    info.info,
    running.export,
    methods.methods,
    doctor.doctor,
    doctor.bench,
    pictures.plot,
    pictures.report,
    studies.study,
):
    main.add_command(command)

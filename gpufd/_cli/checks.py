"""doctor and bench."""

import json
import platform
from importlib.util import find_spec
from typing import Any

import click

from gpufd import _backends
from gpufd._backends.base import Backend
from gpufd._cli import options
from gpufd._utils.console import print_message
from gpufd._utils.errors import BackendFailed, BackendUnavailable, GpuFull
from gpufd._version import __version__

EXTRAS = {
    "plot": "matplotlib",
    "studies": "sklearn",
    "mne": "mne",
    "xarray": "xarray",
    "dask": "distributed",
}


def _available(name: str) -> Backend | str:
    """On the GPU that a run would take."""
    if name == "cuda":
        return _backends.some_gpu(lambda problem: print_message(f"warning: {problem}"))
    return _backends.availability(name)


@click.command()
@click.option(
    "--require", type=click.Choice(_backends.BACKEND_NAMES), help="Fail if this backend is missing."
)
def doctor(require: str | None) -> None:
    """Check each backend against NumPy, and say what is missing."""
    from gpufd._cli.diagnostics import TOLERANCES, largest_error, workloads

    click.echo(f"gpufd {__version__}, Python {platform.python_version()}, {platform.platform()}")
    healthy = True
    for name in _backends.BACKEND_NAMES:
        if isinstance(backend := _available(name), str):
            cost = " Work runs on the CPU." if name == "cuda" else ""
            click.echo(f"{name}: not available. {backend}.{cost}")
            healthy &= name != require
            continue
        checks = list(workloads())
        click.echo(f"{name}: {backend.describe()}; {len(checks)} checks against NumPy in float64")
        for dtype, tolerance in TOLERANCES.items():
            if (name, dtype) == ("numpy", "float64"):
                continue  # that is the reference
            try:
                error, worst = max(
                    (largest_error(work, trial, backend, dtype), what)
                    for what, work, trial in checks
                )
            except (BackendFailed, GpuFull) as failure:
                click.echo(f"  {dtype:8} FAILED: {failure}")
                healthy = False
                continue
            verdict = (
                "ok"
                if error <= tolerance
                else f"WRONG, the limit is {tolerance:g}: use another backend"
            )
            click.echo(f"  {dtype:8} largest error {error:.1e} ({worst}): {verdict}")
            healthy &= error <= tolerance
    absent = [extra for extra, module in EXTRAS.items() if find_spec(module) is None]
    click.echo(f"extras not installed: {', '.join(absent) or 'none'}")
    if not healthy:
        raise SystemExit(1)


@click.command()
@click.option(
    "-e", "--estimator", "only", multiple=True, metavar="NAME", help="Only these.  [default: all]"
)
@click.option(
    "--backend",
    "names",
    multiple=True,
    type=click.Choice(_backends.BACKEND_NAMES),
    help="[default: all that work]",
)
@click.option("--seconds", default=0.2, show_default=True, help="Time spent on each measurement.")
@options.as_json
def bench(only: tuple[str, ...], names: tuple[str, ...], seconds: float, as_json: bool) -> None:
    """Measure each backend's throughput and agreement on this machine."""
    from gpufd._cli.diagnostics import largest_error, throughput, workloads
    from gpufd._utils.checks import check_choice

    for name in only:
        check_choice("-e", name, [what for what, _, _ in workloads()])
    found = [_available(name) for name in names or _backends.BACKEND_NAMES]
    for name, backend in zip(names, found, strict=False):
        if isinstance(backend, str):
            raise BackendUnavailable(f"the {name} backend cannot run. {backend}")
    backends = [backend for backend in found if not isinstance(backend, str)]
    machine = {backend.name: backend.describe() for backend in backends}
    width = max(len(what) for what, _, _ in workloads())
    if not as_json:
        click.echo("; ".join(f"{name}: {description}" for name, description in machine.items()))
        click.echo(
            "µs per float32 window (2,048 samples; 19 × 30,720 if multivariate), and largest error"
        )
        click.echo(" " * width + "".join(f"{name:>12}{'error':>9}" for name in machine))
    rows: list[dict[str, Any]] = []
    for what, work, trial in workloads():
        if only and what not in only:
            continue
        own = [
            {
                "work": what,
                "backend": backend.name,
                "error": largest_error(work, trial, backend, "float32"),
            }
            | throughput(work, trial, backend, seconds)
            for backend in backends
        ]
        rows += own
        if not as_json:
            click.echo(
                f"{what:{width}}"
                + "".join(f"{r['us_per_window']:12,.2f}{r['error']:9.0e}" for r in own)
            )
    if as_json:
        report = {
            "gpufd": __version__,
            "platform": platform.platform(),
            "backends": machine,
            "results": rows,
        }
        click.echo(json.dumps(report, indent=2))

"""The commands `doctor` and `bench`, which check and time the backends on this machine."""

import json
import platform
from importlib.util import find_spec

import click

from gpufd import _backends
from gpufd._backends.base import Backend
from gpufd._backends.gpu_advice import describe_cupy_conflict
from gpufd._cli import options
from gpufd._utils.checks import check_choice
from gpufd._utils.console import print_message
from gpufd._utils.errors import BackendFailed, BackendUnavailable, GpuFull
from gpufd._version import __version__

MODULE_OF_EXTRA = {
    "plot": "matplotlib",
    "studies": "sklearn",
    "mne": "mne",
    "xarray": "xarray",
    "dask": "distributed",
}


def _open_backend(name: str) -> Backend:
    """Open a backend on the GPU that a run would take, or raise BackendUnavailable."""
    if name == "cuda":
        return _backends.open_any_gpu(lambda problem: print_message(f"warning: {problem}"))
    return _backends.open_backend(name)


def _check_backend(backend: Backend) -> bool:
    """Print a backend's largest error for each type of sample, and return whether all pass."""
    from gpufd._cli.diagnostics import TOLERANCES, largest_error, list_workloads

    workloads = list_workloads()
    checks = f"{len(workloads)} checks against NumPy in float64"
    click.echo(f"{backend.name}: {backend.describe()}; {checks}")
    is_healthy = True
    for dtype, tolerance in TOLERANCES.items():
        if backend.name == "numpy" and dtype == "float64":
            continue  # that is the reference
        try:
            errors = [(largest_error(work, backend, dtype), work.name) for work in workloads]
        except (BackendFailed, GpuFull) as failure:
            click.echo(f"  {dtype:8} FAILED: {failure}")
            is_healthy = False
            continue
        error, worst_name = max(errors)
        if error <= tolerance:
            verdict = "ok"
        else:
            verdict = f"WRONG, the limit is {tolerance:g}: use another backend"
            is_healthy = False
        click.echo(f"  {dtype:8} largest error {error:.1e} ({worst_name}): {verdict}")
    return is_healthy


@click.command()
@click.option(
    "--require",
    type=click.Choice(_backends.BACKEND_NAMES),
    help="Exit with an error if this backend cannot run.",
)
def doctor(require: str | None) -> None:
    """Check each backend against NumPy, and say what is missing."""
    click.echo(f"gpufd {__version__}, Python {platform.python_version()}, {platform.platform()}")
    if conflict := describe_cupy_conflict():
        click.echo(f"warning: {conflict}.")
    is_healthy = True
    for name in _backends.BACKEND_NAMES:
        try:
            backend = _open_backend(name)
        except BackendUnavailable as error:
            consequence = " Work runs on the CPU." if name == "cuda" else ""
            click.echo(f"{name}: not available. {error}.{consequence}")
            is_healthy &= name != require
        else:
            is_healthy &= _check_backend(backend)

    absent = [extra for extra, module in MODULE_OF_EXTRA.items() if find_spec(module) is None]
    click.echo(f"extras not installed: {', '.join(absent) or 'none'}")
    if not is_healthy:
        raise SystemExit(1)


def _open_backends(names: tuple[str, ...]) -> list[Backend]:
    """Return the named backends, which must all work. With no names, return all that work."""
    backends = []
    for name in names or _backends.BACKEND_NAMES:
        try:
            backends.append(_open_backend(name))
        except BackendUnavailable as error:
            if names:
                raise BackendUnavailable(f"the {name} backend cannot run. {error}") from None
    return backends


def _print_bench_header(descriptions: dict[str, str], name_width: int) -> None:
    """Print what each backend runs on, and the headings of the table."""
    click.echo("; ".join(f"{name}: {description}" for name, description in descriptions.items()))
    click.echo(
        "µs per float32 window (2,048 samples; 19 × 30,720 if multivariate), and largest error"
    )
    click.echo(" " * name_width + "".join(f"{name:>12}{'error':>9}" for name in descriptions))


@click.command()
@click.option(
    "-e", "--estimator", "only", multiple=True, metavar="NAME", help="Only these.  [default: all]"
)
@click.option(
    "--backend",
    "backend_names",
    multiple=True,
    type=click.Choice(_backends.BACKEND_NAMES),
    help="[default: all that work]",
)
@click.option("--seconds", default=0.2, show_default=True, help="Time spent on each measurement.")
@options.as_json
def bench(
    only: tuple[str, ...], backend_names: tuple[str, ...], seconds: float, as_json: bool
) -> None:
    """Measure each backend's throughput and agreement on this machine."""
    from gpufd._cli.diagnostics import largest_error, list_workloads, measure_throughput

    workloads = list_workloads()
    workload_names = [workload.name for workload in workloads]
    for name in only:
        check_choice("-e", name, workload_names)
    backends = _open_backends(backend_names)
    descriptions = {backend.name: backend.describe() for backend in backends}
    name_width = max(map(len, workload_names))
    if not as_json:
        _print_bench_header(descriptions, name_width)

    results = []
    for workload in workloads:
        if only and workload.name not in only:
            continue
        line = f"{workload.name:{name_width}}"
        for backend in backends:
            error = largest_error(workload, backend, "float32")
            timings = measure_throughput(workload, backend, seconds)
            results.append(
                {"work": workload.name, "backend": backend.name, "error": error} | timings
            )
            line += f"{timings['us_per_window']:12,.2f}{error:9.0e}"
        if not as_json:
            click.echo(line)

    if as_json:
        report = {
            "gpufd": __version__,
            "platform": platform.platform(),
            "backends": descriptions,
            "results": results,
        }
        click.echo(json.dumps(report, indent=2))

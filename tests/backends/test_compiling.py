"""What the installed CuPy and NVRTC can confirm without a device."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from gpufd._backends.source import list_gpu_files, signatures

pytestmark = pytest.mark.skipif(
    not (find_spec("cupy") or os.environ.get("CI")), reason="CuPy is not installed"
)

# Folders that each hold another release of NVRTC, and the CuPy for it. .ci/run installs them.
OTHERS = sorted(Path(os.environ.get("GPUFD_TEST_NVRTC", "/nowhere")).glob("*"))
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


def compiled(cache, architecture, sample, release=None):
    """NVRTC's log, from a process whose locale is ASCII."""
    environment = os.environ | ASCII_LOCALE | {"CUPY_CACHE_DIR": str(cache)}
    environment.pop("CUPY_COMPILE_WITH_PTX", None)  # which is for the simulated GPU
    if release:
        (library,) = release.rglob("libnvrtc.so.*")
        environment |= {"LD_PRELOAD": str(library), "LD_LIBRARY_PATH": str(library.parent)}
        environment["PYTHONPATH"] = str(release)
    script = Path(__file__).with_name("compile_with_cupy.py")
    command = [sys.executable, script, str(architecture), sample]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    modules = list(cache.glob("*.cubin"))
    assert len(modules) == len(list_gpu_files())
    assert all(b"\x7fELF" in module.read_bytes()[:100] for module in modules)
    assert "warning" not in done.stdout.lower()
    assert set(re.findall(r"properties for (\w+)", done.stdout)) >= set(
        signatures(np.dtype(sample))
    )
    return done.stdout


def build(architecture, sample):
    """Builds are slow, so .ci/run makes two. The other releases of NVRTC build float32."""
    routine = (architecture, sample) in ((120, "int16"), (75, "float64"))
    return pytest.param(
        architecture, sample, marks=pytest.mark.slow if routine else pytest.mark.exhaustive
    )


@pytest.mark.parametrize(
    ("architecture", "sample"),
    [build(a, s) for a in (75, 80, 89, 90, 120) for s in ("int16", "float32", "float64")],
)
def test_cupy_compiles_with_no_warning_or_spill(tmp_path, architecture, sample):
    log = compiled(tmp_path, architecture, sample)
    spills = re.findall(r"for (\w+)\n.* (\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert len(spills) > 30
    assert [each for each in spills if each[1:] != ("0", "0")] == []


@pytest.mark.other_nvrtc
@pytest.mark.parametrize("release", OTHERS, ids=lambda path: path.name)
def test_cupy_compiles_with_other_releases_of_nvrtc(tmp_path, release):
    assert compiled(tmp_path, 89, "float32", release).startswith(f"NVRTC {release.name}")


def test_auto_says_why_it_passes_over_cupy():
    script = "import gpufd; print(round(gpufd.higuchi(range(10**6)), 6))"
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script], env=hidden, capture_output=True, text=True
    )
    assert done.stdout == "1.0\n"
    assert "not using the cuda backend: CuPy finds no GPU" in done.stderr

"""The wheels of `python -m building.wheels`, and installs from source, where users have them."""

import os
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from gpufd._backends.library import list_instruction_sets
from gpufd._version import __version__
from tests.conftest import ROOT
from tests.helpers import assert_backends_agree, assert_close, cli, contents
from tests.platforms import machines
from tests.platforms.machines import Machine

pytestmark = pytest.mark.platforms

HOMES = Path(os.environ.get("GPUFD_TEST_MACHINES", ROOT / "build/machines"))
LINUX = Machine([sys.executable], {})
VALUES = Path(__file__).with_name("values.py")
X86 = {"probe", "avx512", "avx2", "baseline"}
WHEELS = {
    "manylinux_2_17_x86_64": (X86, b"\x7fELF"),
    "manylinux_2_17_aarch64": ({"probe", "baseline"}, b"\x7fELF"),
    "win_amd64": (X86, b"MZ"),
    "macosx_11_0_x86_64": (X86, bytes.fromhex("cffaedfe07000001")),
    "macosx_11_0_arm64": ({"probe", "baseline"}, bytes.fromhex("cffaedfe0c000001")),
}
DESCRIBE_BACKEND = """
from gpufd import katz
from gpufd._backends import choose_backend
print(choose_backend().describe(), katz([0, 1, 2]))
"""
WINDOWS_PACKAGES = """
cachetools click edfio filelock h5py numpy pywavelets rich scipy matplotlib pandas pyarrow xarray
h5netcdf netcdf4 scikit-learn mne pymatreader eeglabio hypothesis pytest pytest-xdist
antio curryreader defusedxml mffpy neo openpyxl pybv pyxdf wfdb
"""
# Dask itself never starts under Wine: it waits for the coarse ticks of Windows' own clock.
WINDOWS_TESTS = """
tests/pipeline tests/results tests/readers tests/utils tests/cli/test_cli.py
tests/plotting --ignore=tests/pipeline/test_cluster.py
"""


def wheel(tag):
    return ROOT / f"dist/gpufd-{__version__}-py3-none-{tag}.whl"


def unpacked(tag, folder):
    with zipfile.ZipFile(wheel(tag)) as archive:
        archive.extractall(folder)
    return str(folder)


@pytest.fixture(scope="module")
def windows():
    machine = machines.prepare_windows(HOMES / "windows", WINDOWS_PACKAGES.split())
    machine.output(
        "-m", "pip", "install", "--no-index", "--no-deps", "--force-reinstall", wheel("win_amd64")
    )
    return machine


@pytest.fixture(scope="module")
def arm():
    return machines.prepare_arm(HOMES / "arm", wheel("manylinux_2_17_aarch64"))


@pytest.fixture(scope="module")
def on_linux(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linux")
    LINUX.output(VALUES, folder / "values.npz")
    assert cli("demo", "-o", folder / "demo.h5", "--backend=native").exit_code == 0
    return folder


def assert_values_as_on_linux(machine, on_linux, folder, **environment):
    machine.output(VALUES, "values.npz", folder=folder, **environment)
    with np.load(folder / "values.npz") as found, np.load(on_linux / "values.npz") as expected:
        assert found.files == expected.files
        assert not found["subnormals"].any()
        for name in expected.files[:-1]:
            dtype = name.split()[0]
            assert_backends_agree(found[name], expected[name], dtype)


def assert_demo_as_on_linux(folder, on_linux):
    found, expected = contents(folder / "demo.h5"), contents(on_linux / "demo.h5")
    assert found.keys() == expected.keys()
    for name in expected:
        if name.endswith("/value") and expected[name].size:
            assert_close(found[name], expected[name], 1e-4)
        elif name.endswith("/state"):
            np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize("tag", WHEELS)
def test_each_wheel_has_all_of_its_instruction_sets_and_the_cuda_source(tag):
    wanted, magic = WHEELS[tag]
    with zipfile.ZipFile(wheel(tag)) as archive:
        libraries = [name for name in archive.namelist() if name.startswith("_gpufd_native/")]
        assert {Path(name).stem.removeprefix("lib") for name in libraries} == wanted
        assert all(archive.read(name).startswith(magic) for name in libraries)
        sources = {f"gpufd/kernels/{name}" for name in ("cuda/lanes.h", "line.cu", "cpu/counts.cu")}
        assert sources < set(archive.namelist())


def test_the_linux_wheel_gives_the_values_of_a_source_install(on_linux, tmp_path):
    path = unpacked("manylinux_2_17_x86_64", tmp_path / "site")
    for name in list_instruction_sets():
        how = {"PYTHONPATH": path, "GPUFD_INSTRUCTIONS": name}
        assert_values_as_on_linux(LINUX, on_linux, tmp_path, **how)


@pytest.mark.parametrize(("cpu", "widest"), [("Nehalem", "baseline"), ("Haswell", "avx2")])
def test_an_older_cpu_meets_no_illegal_instruction(tmp_path, cpu, widest):
    path = unpacked("manylinux_2_17_x86_64", tmp_path)
    older = Machine(["qemu-x86_64", "-cpu", cpu, sys.executable], {"OPENBLAS_CORETYPE": "Nehalem"})
    script = "import sys; sys.modules['cupy'] = None" + DESCRIBE_BACKEND
    assert f"{widest} instructions" in older.output("-c", script, folder=tmp_path, PYTHONPATH=path)
    for name in ("baseline", "avx2"):
        (tmp_path / f"_gpufd_native/lib{name}.so").unlink()
    said = older.output("-c", script, folder=tmp_path, PYTHONPATH=path)
    assert "built for avx512, which this CPU lacks" in said
    assert "NumPy 2" in said


def test_windows_passes_doctor_and_gives_linux_s_values(windows, on_linux, tmp_path):
    script = Path(windows.python[-1]).parent / "Scripts/gpufd.exe"
    gpufd = windows._replace(python=["wine", str(script)])
    assert "Windows" in gpufd.output("doctor", "--require=native", folder=tmp_path)
    gpufd.output("demo", "--backend=native", folder=tmp_path)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert_demo_as_on_linux(tmp_path, on_linux)
    for name in list_instruction_sets():
        assert_values_as_on_linux(windows, on_linux, tmp_path, GPUFD_INSTRUCTIONS=name)


def test_the_pipeline_s_tests_pass_on_windows(windows, tmp_path):
    shutil.copytree(ROOT / "tests", tmp_path / "tests")  # without the source, so the wheel is used
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    said = windows.output(
        "-m", "pytest", "-q", "-n2", "-m", "not exhaustive", *WINDOWS_TESTS.split(), folder=tmp_path
    )
    assert " passed" in said


def test_arm_gives_linux_s_values(arm, on_linux, tmp_path):
    assert "aarch64" in arm.output("-c", "import platform; print(platform.machine())")
    assert_values_as_on_linux(arm, on_linux, tmp_path)


def install_from_source(machine, folder, *options, **environment):
    """Into `folder`. Gives what the backend that `auto` then takes says of itself."""
    pip = "-m", "pip", "install", "--no-deps", "--target=site", *options, ROOT
    machine.output(*pip, folder=folder, **environment)
    return machine.output("-c", DESCRIBE_BACKEND, folder=folder / "site")


def test_with_no_compiler_a_source_install_takes_zig(tmp_path):
    (nothing := tmp_path / "bin").mkdir()
    assert " instructions, " in install_from_source(LINUX, tmp_path, PATH=str(nothing), CXX="")
    assert len(list(tmp_path.glob("site/_gpufd_native/lib*"))) == 2


def test_on_windows_a_source_install_takes_zig(windows, tmp_path):
    machines.run_pip(
        "download", ["win_amd64"], "-d", tmp_path, "hatchling", "packaging", "ziglang<0.18"
    )
    assert " instructions, " in install_from_source(windows, tmp_path, "--no-index", "-f.")
    assert len(list(tmp_path.glob("site/_gpufd_native/lib*.dll"))) == 2


def test_an_install_whose_compiler_fails_still_works_and_says_why(tmp_path):
    compiler = tmp_path / "c++"
    compiler.write_text('#!/bin/sh\ncase "$*" in *variant*) exit 4;; esac\nexec g++ "$@"\n')
    compiler.chmod(0o755)
    said = install_from_source(LINUX, tmp_path, CXX=str(compiler))
    assert "without its compiled kernels (c++ ended with status 4)" in said
    assert "NumPy 2" in said

"""Every kernel through the real CuPy: NumPy's values, no fault, and a device kept at work."""

import itertools
import subprocess
import sys
from collections import Counter
from functools import partial

import edfio
import h5py
import numpy as np
import pytest

import gpufd
from gpufd._backends.source import signatures
from gpufd._cli.diagnostics import list_workloads
from gpufd._engine import measuring as engine
from gpufd._estimators import ESTIMATORS
from gpufd._ops import pairs, templates
from gpufd._ops import wavelet_cascade as cascade
from gpufd._preprocessing.chain import STEPS
from tests.conftest import ROOT
from tests.helpers import assert_backends_agree, assert_close, contents, plan_of, walks, write_edf

# The simulation is slow, so its signals are shorter than a filter should have them.
pytestmark = pytest.mark.filterwarnings("ignore:x lasts")

EXCERPT = "chbmit-excerpts/chb01/chb01_16.edf"


def assert_agree(found, expected):
    """Compare with float32's tolerance, whatever the type of sample."""
    assert_backends_agree(found, expected, "float32")


def active_share(counts):
    return counts["lanes"] / (32 * counts["instructions"])


@pytest.fixture
def every_work(tmp_path, monkeypatch):
    """Functions of (channel, time) and a backend, which between them launch every kernel."""
    outputs = (tmp_path / f"{i}.h5" for i in itertools.count())

    def from_a_file(x, backend):
        path, output = write_edf(tmp_path / "a.edf", x[:, :640].astype(float)), next(outputs)
        gpufd.run(path, output, estimators="katz", backend=backend)
        return contents(output)["a/katz/value"]

    def in_stretches(x, backend):
        with monkeypatch.context() as patch:
            patch.setattr(engine, "MAX_UNSPLIT_SAMPLES", 100)
            return [f(x, backend=backend) for f in (gpufd.higuchi, gpufd.katz, gpufd.petrosian)]

    def with_many_channels(x, backend):
        return gpufd.eigen_wavelet(walks(33, 300).astype(x.dtype), 1, 2, backend=backend)

    others = [
        partial(gpufd.generalized_hurst, q=3),
        partial(gpufd.permutation_entropy, m=5),
        partial(gpufd.permutation_entropy, m=4, weighted=True),
        gpufd.ica,
    ]
    declared = [work for _, work, _ in list_workloads()]
    return [*declared, *others, from_a_file, in_stretches, with_many_channels]


def test_every_kernel_gives_numpy_s_values(gpu, every_work):
    x = walks(2, 700).astype(np.int16)
    for work in every_work:
        assert_agree(work(x, backend="cuda"), work(x, backend="numpy"))
    declared = signatures(x.dtype)
    launched = {(each.kernel, each.warps) for each in gpu.launches if each.kernel in declared}
    assert launched == {(kernel, signature.warps) for kernel, signature in declared.items()}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["int16", "float32", "float64"])
def test_every_kernel_gives_the_same_bits_however_warps_take_turns(gpu, every_work, dtype):
    x, results = walks(3, 700).astype(dtype), []
    for seed, longest_turn in enumerate([1, 50, 10**9]):
        gpu.set(seed=seed, longest_turn=longest_turn)
        results.append([work(x, backend="cuda") for work in every_work])
    np.testing.assert_equal(results[1], results[0])
    np.testing.assert_equal(results[2], results[0])


def run_on_both(path, folder, **options):
    """The values of a run on the GPU, and of one on NumPy, by dataset."""
    for backend in ("cuda", "numpy"):
        assert gpufd.run(path, folder / f"{backend}.h5", backend=backend, **options).failed == {}
    found, expected = contents(folder / "cuda.h5"), contents(folder / "numpy.h5")
    names = [name for name in expected if name.endswith("/value")]
    assert names
    return [(found[name], expected[name]) for name in names]


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_run_on_real_eeg_gives_numpy_s_values_and_keeps_its_lanes_busy(gpu, data, tmp_path, name):
    spec = f"{name}:resamples=3" if name.endswith("bootstrap") else name
    options = {"estimators": spec, "window": min(ESTIMATORS[name].seconds[0], 50)}
    if name in ("sample_entropy", "approximate_entropy"):
        options["channels"] = "FP1-F7,C3-P3"
    if plan_of(name).statistic.takes_every_pair:
        options |= {"channels": "FP1-F7", "step": 30}
    for found, expected in run_on_both(data / EXCERPT, tmp_path, **options):
        assert_agree(found, expected)
    assert active_share(sum(gpu.sum_counts_by_kernel().values(), Counter())) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("name", STEPS)
def test_a_step_on_real_eeg_gives_numpy_s_values(gpu, data, tmp_path, name):
    options = {
        "estimators": "higuchi",
        "preprocess": "resample:200" if name == "resample" else name,
    }
    for found, expected in run_on_both(data / EXCERPT, tmp_path, **options):
        assert_agree(found, expected)
    assert active_share(sum(gpu.sum_counts_by_kernel().values(), Counter())) > 0.75


@pytest.mark.slow
def test_the_default_run_uses_its_lanes_and_sectors_well(gpu, data, tmp_path):
    path = data / "recordings/eegmat_Subject00_1.edf"
    gpufd.katz([0, 1, 0], backend="cuda")  # so that the backend's own check is not counted
    gpu.reset(counts_sectors=True)
    gpufd.run(path, tmp_path / "r.h5", backend="cuda")
    by_kernel = gpu.sum_counts_by_kernel()
    assert {"roughness", "wavelet_cascade", "absolute_increments"} < by_kernel.keys()
    for kernel, counts in by_kernel.items():
        assert active_share(counts) >= 0.75, kernel
        assert counts["load_sectors"] <= 2 * counts["fewest_load_sectors"], kernel
    n_sectors = sum(
        counts["load_sectors"] + counts["store_sectors"] for counts in by_kernel.values()
    )
    n_samples = sum(len(signal.data) for signal in edfio.read_edf(path).signals[:19])
    assert 32 * n_sectors / n_samples <= 180


@pytest.mark.slow
def test_doctor_and_run_as_commands(gpu, data, tmp_path):
    def command(*words):
        simulated = [
            sys.executable,
            "-m",
            "tests.simulated_gpu",
            sys.executable,
            "-P",
            "-m",
            "gpufd",
        ]
        done = subprocess.run([*simulated, *words], cwd=ROOT, capture_output=True, text=True)
        assert (done.returncode, "fault" in done.stderr) == (0, False), done.stdout + done.stderr
        return done.stdout

    assert "cuda: simulated GPU, CuPy" in command("doctor", "--require=cuda")
    command("run", data / EXCERPT, "-o", tmp_path / "r.h5", "-emfdfa:window=8")
    with h5py.File(tmp_path / "r.h5") as file:
        assert file.attrs["backend"] == "cuda"
        assert np.isfinite(file["recordings/chb01_16/mfdfa/value"]).all()


@pytest.mark.parametrize("name", ["sample_entropy", "approximate_entropy"])
def test_the_pairs_of_one_window_are_shared_among_blocks_and_launches(gpu, monkeypatch, name):
    monkeypatch.setattr(templates, "MAX_FOR_ONE_TEAM", 100)
    monkeypatch.setattr(templates, "PIECE", 64)
    monkeypatch.setattr(templates, "MAX_PAIRS", 2 * 4 * 64 * 600)
    x, function = walks(2, 600).astype(np.int16), getattr(gpufd, name)
    x[1] = 7
    assert_close(function(x, backend="cuda"), function(x, backend="numpy"), 1e-4)
    blocks = [launch.blocks for launch in gpu.launches if launch.kernel == "template_matches"]
    assert blocks == [2, 8, 8, 4]  # the first sorts


@pytest.mark.parametrize(
    ("name", "kernel", "blocks"),
    [
        ("correlation_dimension", "pairs_within", [10]),
        ("lyapunov", "divergence", [9]),
        ("fuzzy_entropy", "fuzzy_similarity", [10]),
    ],
)
def test_every_pair_of_one_window_fills_many_blocks_of_short_launches(
    gpu, monkeypatch, name, kernel, blocks
):
    def launched():
        return [launch.blocks for launch in gpu.launches if launch.kernel == kernel]

    x, function = walks(300).astype(np.float32), getattr(gpufd, name)
    whole = function(x, backend="cuda")
    assert launched() == blocks
    gpu.forget_records()
    monkeypatch.setattr(pairs, "MAX_OPERATIONS", {4: 1_000_000})
    assert function(x, backend="cuda") == whole
    assert sum(launched()) == sum(blocks)
    assert max(launched()) <= 3


def test_denoising_gives_a_long_channel_many_blocks(gpu, monkeypatch):
    x = walks(2, 2001).astype(np.int16)
    whole = gpufd.wavelet_denoise(x, backend="cuda")
    monkeypatch.setattr(cascade, "MAX_SAMPLES_FOR_ONE_TEAM", 1000)
    monkeypatch.setattr(cascade, "PIECE_SAMPLES", 700)
    gpu.forget_records()
    np.testing.assert_array_equal(gpufd.wavelet_denoise(x, backend="cuda"), whole)
    for kernel in ("wavelet_cascade", "shrink_and_rebuild"):
        assert {launch.blocks for launch in gpu.launches if launch.kernel == kernel} == {2 * 3}

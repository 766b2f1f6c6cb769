"""Dropouts must not decide the multifractal measures."""

import numpy as np
import pytest

import gpufd
from gpufd._backends import choose_backend
from gpufd._engine import dropouts
from gpufd._engine.batch import Windows
from tests.helpers import assert_close, contents, write_edf

CLEAN = (40 * gpufd.signals.fbm(4096, 0.4, size=3, seed=0)).round()


def with_dropout(kind, length=48):
    x, run = CLEAN.copy(), slice(1003, 1003 + length)
    line = np.linspace(x[1, run.start], x[1, run.stop - 1], length)
    x[1, run] = {"held": x[1, run.start], "zero": 0, "line": line, "counts": line.round()}[kind]
    return x


@pytest.mark.parametrize("kind", ["held", "zero", "line", "counts"])
def test_a_dropout_changes_little_and_only_its_own_window(backend, kind):
    x = with_dropout(kind).astype(np.int16 if kind == "counts" else float)
    for function, tolerance in ((gpufd.multifractal_width, 0.05), (gpufd.wavelet_leaders, 0.05)):
        found, clean = function(x, backend=backend), function(CLEAN, backend="numpy")
        assert_close(found[1], clean[1], tolerance)
        assert_close(found[::2], clean[::2], 1e-4)
    assert gpufd.multifractal_width(x[1], backend=backend) == pytest.approx(
        gpufd.multifractal_width(x, backend="numpy")[1], abs=1e-4
    )


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"), [(1, 0, "i2"), (0.39, 900, "f4"), (1e-6, 1e-3, "f8")]
)
def test_the_kernel_passes_on_every_dropout_and_no_quiet_stretch(cpu_backend, gain, offset, dtype):
    quiet = CLEAN[0].copy()
    quiet[1000:1100] = (quiet[1000] + (quiet[1000:1100] - quiet[1000]) / 12).round()
    kinds = "held", "zero", "line", "counts"
    x = np.array([quiet, *(with_dropout(kind, 17)[1] for kind in kinds)])
    x = (x * gain + offset).astype(dtype)
    windows = Windows(x, np.arange(5) * 4096, np.ones(5), 4096)
    assert [dropouts._mark_dropouts(each) is not None for each in x] == [
        False,
        True,
        True,
        True,
        True,
    ]
    assert dropouts._find_suspects(choose_backend(cpu_backend), windows).tolist() == [1, 2, 3, 4]


def test_a_floor_of_zero_keeps_them():
    x = with_dropout("zero")[1]
    assert gpufd.multifractal_width(x, floor=0) > gpufd.multifractal_width(x) + 0.1


def test_long_and_many_dropouts_are_owned_up_to():
    with pytest.warns(RuntimeWarning, match="some windows are over 10% dropouts"):
        assert np.isfinite(gpufd.multifractal_width(with_dropout("held", 600))).all()
    x = CLEAN[0].copy()
    x.reshape(-1, 256)[:, :20] = 0
    with pytest.warns(RuntimeWarning, match="too little signal outside dropouts"):
        assert np.isnan(gpufd.multifractal_width(x))


@pytest.mark.parametrize("options", [{"preprocess": "bandpass:1-25"}, {"bands": "wide=2-25"}])
def test_a_filter_does_not_hide_one(tmp_path, options):
    path = write_edf(tmp_path / "a.edf", np.array([CLEAN[1], with_dropout("held", 96)[1]]))
    gpufd.run(path, tmp_path / "r.h5", estimators="multifractal_width", window=64, **options)
    (value,) = (own for name, own in contents(tmp_path / "r.h5").items() if name.endswith("value"))
    assert value[1, 0] == pytest.approx(value[0, 0], abs=0.1)


def test_bits_that_are_mostly_ones(backend, rng):
    bits = (rng.random((3, 500)) < 0.6).astype(np.int16)
    expected = gpufd.lempel_ziv(bits, threshold=0.5, backend="numpy")
    assert_close(gpufd.lempel_ziv(bits, backend=backend), expected, 1e-6)
    assert_close(gpufd.lempel_ziv(-bits, backend=backend), expected, 1e-6)


def test_users_files(data):
    clean, gap = (
        gpufd.wavelet_leaders(np.load(data / f"users-files/leaders-interpolated-gap/{name}.npy"))
        for name in ("clean", "gap")
    )
    assert gap[1] == pytest.approx(clean[1], abs=0.05)
    bits = np.load(data / "users-files/lz-binary/bits.npy")
    assert gpufd.lempel_ziv(bits) == pytest.approx(1.0253, abs=1e-4)

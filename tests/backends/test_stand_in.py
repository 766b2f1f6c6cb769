"""The stand-in must fail where a GPU would go wrong, or passing on it means nothing."""

import itertools
from functools import partial

import numpy as np
import pytest

import gpufd
from gpufd._backends import cuda
from gpufd._backends.source import cuda_source, signatures
from gpufd._estimators import engine
from gpufd._selfchecks.diagnostics import workloads
from tests.helpers import contents, walks, write_edf

PLANTED = """
#define KERNEL(name, ...) extern "C" __global__ void name(__VA_ARGS__)
KERNEL(reverse, int* x, int barrier) {
    __shared__ int kept[64];
    const int i = threadIdx.y * 32 + threadIdx.x;
    kept[i] = x[i];
    if (barrier) __syncthreads();
    x[i] = kept[63 - i];
}
KERNEL(copy_from, int* x, int shift) { x[threadIdx.x] = x[(int)threadIdx.x + shift]; }
KERNEL(overrun_shared, int* x, int shift) {
    __shared__ int kept[32];
    kept[threadIdx.x + shift] = 1;
    x[0] = kept[0];
}
KERNEL(half_a_barrier, int* x, int) { if (threadIdx.y) __syncthreads(); }
KERNEL(half_a_shuffle, int* x, int) { if (threadIdx.x % 2) x[0] = __shfl_sync(0xffffffffu, 1, 0); }
"""


def run(cupy, kernel, size, scalar):
    x = cupy.asarray(np.arange(size, dtype=np.int32))
    cupy.RawModule(code=PLANTED, options=()).get_function(kernel)(
        (1,), (32, size // 32), (x, scalar)
    )
    return cupy.asnumpy(x)


@pytest.mark.parametrize("order", range(3))
def test_a_missing_barrier_changes_the_result(stand_in, order):
    stand_in.state.orders = itertools.repeat(order)
    assert run(stand_in, "reverse", 64, np.int32(1)).tolist() == list(range(63, -1, -1))
    assert 0x7F7F7F7F in run(stand_in, "reverse", 64, np.int32(0))


@pytest.mark.parametrize(
    ("kernel", "size", "scalar", "fault"),
    [
        ("copy_from", 32, np.int32(1), "out-of-bounds access"),
        ("copy_from", 32, np.int32(-1), "out-of-bounds access"),
        ("overrun_shared", 32, np.int32(1), "out-of-bounds index"),
        ("half_a_barrier", 64, np.int32(0), "part of a block"),
        ("half_a_shuffle", 32, np.int32(0), "part of a warp"),
        ("copy_from", 32, 0, "takes the types Ii, not Iq"),
        ("copy_from", 32, 0.0, "takes the types Ii, not Id"),
    ],
)
def test_planted_faults_are_caught(stand_in, kernel, size, scalar, fault):
    assert run(stand_in, "copy_from", 32, np.int32(0)).tolist() == list(range(32))
    with pytest.raises(stand_in.DeviceFault, match=fault):
        run(stand_in, kernel, size, scalar)


def test_faults_planted_in_the_real_kernels_are_caught(stand_in, monkeypatch):
    def damaged(sample):
        source = cuda_source(sample)
        for right, wrong in [
            ("row_at(r, t, count);\n        sync();", "row_at(r, t, count);"),
            ("along_overlapping<Packed>(n - 2,", "along_overlapping<Packed>(n - 1,"),
        ]:
            assert source.count(right) == 1
            source = source.replace(right, wrong)
        return source

    monkeypatch.setattr(cuda, "cuda_source", damaged)
    x = walks(32, 100).astype(np.int16)
    assert not np.allclose(
        gpufd.higuchi(x, backend="cuda"), gpufd.higuchi(x, backend="numpy"), atol=1e-4
    )
    with pytest.raises(stand_in.DeviceFault, match="binary_changes: out-of-bounds"):
        gpufd.petrosian(x, backend="cuda")


def test_new_memory_is_garbage(stand_in):
    assert (stand_in.asnumpy(stand_in.empty((3,), np.float32)) > 1e38).all()


def test_every_kernel_gives_the_same_bits_in_every_order(stand_in, tmp_path, monkeypatch):
    x = walks(3, 700).astype(np.int16)
    path, outputs = write_edf(tmp_path / "a.edf", x[:, :640]), itertools.count()

    def from_a_file(_, backend):
        gpufd.run(path, output := tmp_path / f"{next(outputs)}.h5", estimators="katz")
        return contents(output)["a/katz/value"]

    def in_stretches(x, backend):
        with monkeypatch.context() as patch:
            patch.setattr(engine, "LONGEST_WHOLE", 100)
            return [f(x, backend=backend) for f in (gpufd.higuchi, gpufd.katz, gpufd.petrosian)]

    extra = [partial(gpufd.generalized_hurst, q=3), gpufd.ica, from_a_file, in_stretches]
    results = []
    for order in range(3):
        stand_in.state.orders = itertools.repeat(order)
        results.append(
            [work(x, backend="cuda") for work in [*(w for _, w, _ in workloads()), *extra]]
        )
    np.testing.assert_equal(results[1], results[0])
    np.testing.assert_equal(results[2], results[0])
    assert {launch.kernel for launch in stand_in.state.launches} == set(signatures(x.dtype))


def test_memory_that_another_stream_frees_is_not_there_for_queued_work(stand_in):
    kernel = stand_in.RawModule(code=PLANTED, options=()).get_function("copy_from")
    shared = stand_in.asarray(np.zeros(32, np.int32))
    with (stream := stand_in.Stream()):
        kernel((1,), (32, 1), (stand_in.asarray(np.zeros(32, np.int32)), np.int32(0)))
        stream.synchronize()  # the stream's own memory is safe
        kernel((1,), (32, 1), (shared, np.int32(0)))
    del shared
    with pytest.raises(stand_in.DeviceFault, match="freed while it was queued"):
        stream.synchronize()


def test_a_scope_on_the_wrong_device_is_caught(stand_in, monkeypatch):
    stand_in.state.devices = 2
    with stand_in.Device(1):
        x = stand_in.asarray(walks(2, 100))
    gpufd.katz(x)
    monkeypatch.setattr(cuda.Cuda, "_selected", lambda self: stand_in.Device(0))
    with pytest.raises(stand_in.DeviceFault, match="another device"):
        gpufd.katz(x)

"""The simulated GPU must fail where a real one would go wrong, or passing on it means nothing."""

import numpy as np
import pytest

import gpufd
from gpufd._backends import cuda
from gpufd._backends.source import cuda_source
from tests.helpers import walks

PLANTED = """
#define KERNEL(name) extern "C" __global__ void name(int* x, int given)
#define THREAD (threadIdx.y * 32 + threadIdx.x)
KERNEL(reverse) {
    __shared__ int kept[64];
    kept[THREAD] = -1;
    __syncthreads();
    kept[THREAD] = x[THREAD];
    if (given) __syncthreads();
    x[THREAD] = ((volatile int*)kept)[63 - THREAD];
}
KERNEL(copy_from) { x[THREAD] = ((volatile int*)x)[int(THREAD) + given] + 1; }
KERNEL(all_write) { x[0] = THREAD; }
KERNEL(one_writes) { if (THREAD == 0) x[0] = blockIdx.x; }
KERNEL(read_shared) {
    volatile __shared__ int kept[33];
    kept[THREAD] = 1;
    __syncthreads();
    x[THREAD] = kept[THREAD + given];
}
KERNEL(half_a_barrier) { if (THREAD < given) __syncthreads(); }
KERNEL(half_a_shuffle) { if (THREAD % 2) x[THREAD] = __shfl_sync(0xffffffffu, 1, 1); }
KERNEL(misaligned) { x[THREAD] = *(int*)((char*)x + given); }
KERNEL(every_nth) { if (THREAD < 8) x[THREAD * given] += 1; }
"""


def launch(gpu, kernel, x, given=0, warps=1, blocks=1):
    function = gpu.cupy.RawModule(code=PLANTED).get_function(kernel)
    function((blocks,), (32, warps), (x, np.int32(given)))
    return x


def numbers(gpu, count):
    return gpu.cupy.asarray(np.arange(count, dtype=np.int32))


def assert_stopped(gpu, fault, wait):
    with pytest.raises(RuntimeError, match="cudaErrorLaunchFailure"):
        wait()
    (found,) = gpu.faults
    assert fault in found
    gpu.reset()


def test_sound_kernels_pass(gpu):
    assert launch(gpu, "reverse", numbers(gpu, 64), 1, warps=2).tolist() == list(range(64))[::-1]
    assert launch(gpu, "copy_from", numbers(gpu, 32)).tolist() == list(range(1, 33))
    assert launch(gpu, "read_shared", numbers(gpu, 32)).tolist() == [1] * 32
    assert launch(gpu, "one_writes", numbers(gpu, 1)).tolist() == [0]
    assert launch(gpu, "half_a_barrier", numbers(gpu, 1), 64, warps=2).tolist() == [0]


@pytest.mark.parametrize(
    ("kernel", "shape", "fault"),
    [
        ("reverse", {"warps": 2}, "a race"),
        ("copy_from", {"given": 1, "warps": 1}, "one thread writes what another read"),
        ("all_write", {}, "one thread writes what another wrote"),
        ("one_writes", {"blocks": 2}, "one thread writes what another wrote"),
        ("copy_from", {"given": 97}, "outside the arrays"),
        ("copy_from", {"given": -1}, "outside the arrays"),
        ("read_shared", {"given": 33}, "outside shared memory"),
        ("read_shared", {"given": 1}, "never written"),
        ("half_a_barrier", {"given": 32, "warps": 2}, "part of a block reached a barrier"),
        ("half_a_barrier", {"given": 16}, "part of a warp reached a barrier"),
        ("half_a_shuffle", {}, "part of a warp reached a shuffle"),
        ("misaligned", {"given": 2}, "misaligned"),
    ],
)
def test_planted_faults_are_caught(gpu, kernel, shape, fault):
    neighbours = [numbers(gpu, 128) for _ in range(3)]
    assert_stopped(gpu, fault, launch(gpu, kernel, neighbours[1], **shape).get)


def test_memory_is_fresh_even_when_the_pool_hands_it_out_again(gpu):
    address = launch(gpu, "copy_from", numbers(gpu, 32)).data.ptr
    fresh = gpu.cupy.empty(32, np.int32)
    assert fresh.data.ptr == address
    assert_stopped(gpu, "never written", launch(gpu, "copy_from", fresh).get)


def test_warps_take_turns_so_that_a_race_changes_the_result(gpu):
    results = set()
    for seed in range(20):
        gpu.set(stops_at_races=False, longest_turn=5, seed=seed)
        results.add(tuple(launch(gpu, "reverse", numbers(gpu, 64), warps=2).tolist()))
    stale = {(found[0] == -1, found[-1] == -1) for found in results}
    assert stale >= {(True, False), (False, True)}  # either warp may come too early


def test_work_waits_on_its_stream_until_something_needs_it(gpu):
    x = numbers(gpu, 32)
    x.get()
    with gpu.cupy.cuda.Stream(non_blocking=True) as stream:
        launch(gpu, "copy_from", x)
    assert x.get()[0] == 0
    stream.synchronize()
    assert x.get()[0] == 1


def test_memory_that_another_stream_uses_again_is_not_there_for_queued_work(gpu):
    x = numbers(gpu, 32)
    x.get()
    with gpu.cupy.cuda.Stream(non_blocking=True):
        launch(gpu, "copy_from", x)
    del x
    assert_stopped(gpu, "another stream has work queued on it", numbers(gpu, 32).get)


def test_an_array_of_another_device_is_caught(gpu):
    gpu.set(devices=2)
    with gpu.cupy.cuda.Device(1):
        x = numbers(gpu, 32)
        x.get()
    launch(gpu, "copy_from", np.uint64(x.data.ptr))  # CuPy would refuse the array itself
    assert_stopped(gpu, "another device", gpu.cupy.cuda.Device(0).synchronize)


def test_leaving_a_device_opens_the_one_before_unless_that_is_busy(gpu):
    gpu.set(devices=2)
    with gpu.cupy.cuda.Device(1):
        assert gpu.opened == {1}
    assert gpu.opened == {0, 1}
    gpu.reset(devices=2, busy=0b01)
    with pytest.raises(RuntimeError, match="DevicesUnavailable"), gpu.cupy.cuda.Device(1):
        pass


def test_allocations_fail_as_they_do_in_cupy(gpu):
    gpu.set(memory=2**20, pinned_memory=0)
    with pytest.raises(gpu.cupy.cuda.memory.OutOfMemoryError):
        gpu.cupy.empty(2**21, np.uint8)
    with pytest.raises(gpu.cupy.cuda.runtime.CUDARuntimeError):
        gpu.cupy.cuda.alloc_pinned_memory(2**20)


@pytest.mark.parametrize(("apart", "sectors"), [(1, 1), (4, 4), (8, 8)])
def test_sectors_and_lanes_are_counted(gpu, apart, sectors):
    gpu.set(counts_sectors=True)
    launch(gpu, "every_nth", numbers(gpu, 64), apart).get()
    (counts,) = gpu.launches
    assert (counts.loads, counts.load_sectors, counts.fewest_load_sectors) == (1, sectors, 1)
    assert 8 < counts.lanes / counts.instructions < 32


@pytest.mark.slow
def test_faults_planted_in_the_real_kernels_are_caught(gpu, monkeypatch):
    def damaged(sample, file):
        source = cuda_source(sample, file)
        for right, wrong in [
            ("row_at(r, t, count);\n        sync();", "row_at(r, t, count);"),
            ("_overlapping<Packed>(n - 2,", "_overlapping<Packed>(n - 1,"),
            ("KERNEL(leader_moments, ONE_WARP", "KERNEL(leader_moments, MANY_WARPS"),
        ]:
            source = source.replace(right, wrong)
        return source

    monkeypatch.setattr("gpufd._backends.compiling.cuda_source", damaged)
    monkeypatch.setattr("gpufd._backends.source.cuda_source", damaged)
    monkeypatch.setattr(cuda, "signatures", cuda.signatures.__wrapped__)
    x = walks(32, 1024).astype(np.int16)
    for function, fault in [
        (gpufd.higuchi, "pack: a r"),  # a race, or a read of what is not yet written
        (gpufd.petrosian, "binary_changes: an access outside"),
        (gpufd.wavelet_leaders, "leader_moments: a race"),
    ]:
        assert_stopped(gpu, fault, lambda function=function: function(x, backend="cuda"))

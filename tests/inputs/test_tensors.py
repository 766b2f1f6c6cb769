"""Arrays of other libraries, which come by DLPack or by the CUDA array interface."""

import numpy as np
import pytest

import gpufd
from tests.helpers import assert_close, walks

X = walks(3, 512).astype(np.float32)
EXPECTED = gpufd.higuchi(X, backend="numpy")


class ByDlpack:
    """What PyTorch and JAX offer of an array. `stream` is the one that writes it."""

    def __init__(self, array, stream=None):
        self._array = array
        self._stream = stream

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __dlpack__(self, **options):
        if self._stream is None:
            return self._array.__dlpack__(**options)
        with self._stream:
            return self._array.__dlpack__(**options)


class ByInterface:
    """What Numba offers of an array."""

    def __init__(self, array, stream):
        self._array = array
        self.__cuda_array_interface__ = array.__cuda_array_interface__ | {"stream": stream.ptr}


@pytest.mark.parametrize("wrap", [ByDlpack, ByInterface])
def test_an_array_on_a_gpu_stays_there_and_is_waited_for(gpu, wrap):
    cupy = gpu.cupy
    gpufd.higuchi(X, backend="cuda")
    source = cupy.asarray(X)
    array = cupy.zeros_like(source)
    cupy.cuda.Device().synchronize()
    stream = cupy.cuda.Stream(non_blocking=True)
    with stream:
        array[...] = source  # which the simulation leaves undone until something waits for it
    gpu.forget_records()

    result = gpufd.higuchi(wrap(array, stream))
    assert isinstance(result, cupy.ndarray)
    assert_close(result.get(), EXPECTED, 1e-4)
    host_copies = [copy for copy in gpu.copies if copy.to_device != copy.from_device]
    assert max(copy.copied for copy in host_copies) < X[0].nbytes
    assert isinstance(gpufd.moving_average(wrap(array, stream)), cupy.ndarray)


@pytest.mark.parametrize("wrap", [ByDlpack, ByInterface])
def test_an_array_on_another_gpu_is_computed_there(gpu, wrap):
    gpu.set(devices=2)
    with gpu.cupy.cuda.Device(1):
        x = wrap(gpu.cupy.asarray(X), gpu.cupy.cuda.Stream())
    assert gpufd.higuchi(x).device.id == 1
    assert {launch.device for launch in gpu.launches} == {1}


def test_an_array_on_the_cpu_gives_numpy_s_arrays():
    assert_close(gpufd.higuchi(ByDlpack(X)), EXPECTED, 1e-4)
    assert_close(gpufd.Stream("higuchi", 512).push(ByDlpack(X))[:, 0], EXPECTED, 1e-4)


def test_a_tensor_that_needs_gradients_is_detached():
    class Learning(ByDlpack):
        requires_grad = True

        def __dlpack__(self, **_):
            raise BufferError("can't export tensors that require gradient")

        def detach(self):
            return ByDlpack(self._array)

    assert_close(gpufd.higuchi(Learning(X)), EXPECTED, 1e-4)


def test_a_tensor_that_cannot_be_read_gets_a_remedy():
    class OnMetal(ByDlpack):
        def __array__(self, *_, **__):
            raise TypeError("can't convert mps:0 device type tensor to numpy")

    with pytest.raises(ValueError, match=r"mps:0.*on the CPU or on an NVIDIA GPU"):
        gpufd.higuchi(OnMetal(X))


@pytest.mark.parametrize("error", [NotImplementedError, BufferError, TypeError])
def test_a_tensor_that_cupy_refuses_is_not_blamed_on_the_gpu(gpu, error):
    class OfBfloat16(ByDlpack):
        def __dlpack__(self, **_):
            raise error("bfloat16 is not supported")

    with pytest.raises(ValueError, match=r"bfloat16.*dense array of float32"):
        gpufd.higuchi(OfBfloat16(gpu.cupy.asarray(X)))

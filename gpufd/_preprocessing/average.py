"""The average reference (kernels/linear.cu), and the choice of the channels that it averages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES
from gpufd._preprocessing.step import Step
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.text import format_list


class Averaged(NamedTuple):
    """What the average reference learns of a recording. Channels are given by their indices."""

    channels: list[int]  # whose mean it subtracts
    # The electrode that the others were recorded against, if that is stored as a channel of zeros.
    # Subtracting the mean gives it a signal, which is flat only where the others are.
    reference_electrode: int | None = None
    stand_in: int | None = None  # one of those others, which is not flat throughout


def choose_averaged_channels(n_missing: np.ndarray, n_times: int) -> list[int]:
    """Return the channels to average, given how many of each one's samples are not finite.

    The same channels are averaged throughout, since a change would put a step into every channel.
    Those with gaps of their own are left out, unless most have some. Then only the empty ones are,
    and a gap in any other is a gap in all.
    """
    has_samples = n_missing < n_times
    is_complete = n_missing == n_missing.min()
    is_averaged = is_complete if 2 * is_complete.sum() > has_samples.sum() else has_samples
    if is_averaged.sum() < 2:  # one channel minus itself would pass for a flat signal
        return list(range(len(n_missing)))
    return np.flatnonzero(is_averaged).tolist()


def describe_left_out(names: Sequence[str]) -> str:
    """Return the note or warning that these channels are not in the average."""
    return (
        "left channels with missing samples out of the average reference: "
        f"{format_list(list(names))}"
    )


def learn_from_chunks(chunks: Iterable[np.ndarray], zeros: np.ndarray) -> Averaged:
    """Find the channels to average, and any reference electrode, in a recording as it is read.

    Each chunk is (n_channels, n_times). `zeros` has the count that stands for zero in each channel.
    """
    n_missing = np.zeros(len(zeros), int)
    n_times = 0
    low = np.full(len(zeros), np.nan)
    high = np.full(len(zeros), np.nan)
    is_zero = np.zeros(len(zeros), bool)
    for chunk in chunks:
        n_missing += np.count_nonzero(~np.isfinite(chunk), axis=1)
        n_times += chunk.shape[1]
        low = np.fmin(low, np.fmin.reduce(chunk, axis=1))
        high = np.fmax(high, np.fmax.reduce(chunk, axis=1))
        # Zero may lie between two counts.
        is_zero = (low == high) & (low == low.round()) & (abs(low - zeros) < 1)
        if chunk.dtype.kind != "f" and not is_zero.any():
            break  # whole numbers are never missing, so the rest can change nothing

    channels = choose_averaged_channels(n_missing, n_times)
    varying = [channel for channel in channels if low[channel] < high[channel]]
    if is_zero.sum() != 1 or not varying:  # of several empty channels, none is known to be it
        return Averaged(channels)
    return Averaged(channels, reference_electrode=int(is_zero.argmax()), stand_in=varying[0])


@dataclass(frozen=True)
class AverageReference(Step):
    """Each channel minus the mean of the channels."""

    name = "average_reference"
    mixes_channels = True

    def reference(self, x: np.ndarray, rate: float, learned: Averaged) -> np.ndarray:
        """Subtract the mean of the `learned` channels, in NumPy. The kernel must match this."""
        return x - x[learned.channels].mean(axis=0)

    def launch(self, device: Device, x: Array, rate: float, learned: Averaged) -> Array:
        """Subtract the mean on a device, with a team for each piece of time."""
        n_channels, n = x.shape
        piece = PIECE_SAMPLES // 16  # shorter, since a team takes it in every channel
        out = device.empty(x.shape, x.dtype)
        device.launch(
            "subtract_mean",
            x.dtype,
            teams=ceil_div(n, piece),
            rows=x,
            n=n,
            piece=piece,
            n_channels=n_channels,
            averaged=device.table(np.array(learned.channels, np.int32)),
            n_averaged=len(learned.channels),
            out=out,
        )
        return out

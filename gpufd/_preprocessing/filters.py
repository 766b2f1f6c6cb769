"""Zero-phase Butterworth filters (kernels/zero_phase.cu)."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import count_piece_teams
from gpufd._preprocessing.step import Step
from gpufd._utils.checks import check_int, check_positive

SECTIONS_AT_ONCE = 4
FORGOTTEN = 1e-14  # what is left of a disturbance after a margin
MAX_MARGIN = 2**24


class _Design(NamedTuple):
    sections: np.ndarray
    pad: int  # scipy.signal.sosfiltfilt's
    margin: int


@lru_cache(maxsize=64)
def _design(kind: str, band: tuple[float, ...], order: int, rate: float) -> _Design:
    from scipy import signal

    if band[-1] >= rate / 2:
        raise ValueError(
            f"the filter reaches {band[-1]:g} Hz, and a rate of {rate:g} Hz holds only frequencies "
            f"below {rate / 2:g} Hz: lower the filter's frequencies"
        )
    sections = signal.butter(order, np.squeeze(band), kind, output="sos", fs=rate)
    radius = max(abs(np.roots(section[3:])).max() for section in sections)
    if radius**MAX_MARGIN > FORGOTTEN:
        raise ValueError(
            f"a filter from {band[0]:g} Hz at {rate:g} Hz never settles: widen or raise its band"
        )
    pad = 3 * (order * len(band) + 1)
    return _Design(sections, pad, pad + math.ceil(math.log(FORGOTTEN) / math.log(max(radius, 0.1))))


def _tables(step: "Butterworth", rate: float, run: int, lanes: int) -> tuple[np.ndarray, ...]:
    """The kernel's `sections` and `decays`."""
    from scipy import signal

    own = step.design(rate).sections
    padded = np.array([*own, *[[1.0, 0, 0, 1, 0, 0]] * (-len(own) % SECTIONS_AT_ONCE)])
    sections = [[*s[:3], *s[4:], *signal.lfilter_zi(s[:3], s[3:])] for s in padded]
    # By the recursion itself, since squaring the matrix of a narrow filter loses digits.
    states, decays = 2 * SECTIONS_AT_ONCE, []
    for group in padded.reshape(-1, SECTIONS_AT_ONCE, 6):
        left, done = np.eye(states).reshape(states, -1, 2).swapaxes(0, 1), 0
        for runs in (2**r for r in range(lanes.bit_length() - 1)):
            left = signal.sosfilt(group, np.zeros((states, (runs - done) * run)), zi=left)[1]
            decays.append(left.swapaxes(0, 1).ravel())
            done = runs
    return np.array(sections), np.reshape(decays, (len(padded) // SECTIONS_AT_ONCE, -1))


class Butterworth(Step):
    @property
    def passes(self) -> tuple[float, float]:
        """The lowest and highest frequency that it keeps."""
        return 0, math.inf

    @abstractmethod
    def design(self, rate: float) -> _Design: ...

    def margin(self, rate: float) -> int:
        return self.design(rate).margin

    def reference(self, x: np.ndarray, rate: float, learned: Any) -> np.ndarray:
        from scipy import signal

        sections, pad, _ = self.design(rate)
        pad = min(pad, x.shape[1] - 1)
        extended = np.pad(x, ((0, 0), (pad, pad)), "reflect", reflect_type="odd")
        finite = np.isfinite(extended)
        out = signal.sosfiltfilt(sections, extended, padlen=0)
        for row in np.flatnonzero(~finite.all(axis=1)):  # each finite stretch on its own
            out[row] = np.nan
            edges = np.flatnonzero(np.diff(finite[row], prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2):
                out[row, start:stop] = signal.sosfiltfilt(
                    sections, extended[row, start:stop], padlen=0
                )
        return out[:, pad : pad + x.shape[1]]

    def launch(self, device: Device, x: Array, rate: float, learned: Any) -> Array:
        rows, n = x.shape
        _, pad, margin = self.design(rate)
        pad = min(pad, n - 1)
        body = min(n, max(8 * margin, 2**15))  # margins are filtered twice
        span = min(body + 2 * margin, n + 2 * pad)
        lanes = device.warps("filter_both_ways") * device.lanes(8)
        teams = count_piece_teams(rows, n, body)
        run = -(-span // lanes) | 1  # odd, or the lanes would crowd one set of the cache
        sections, decays = device.constants(_tables, self, rate, run, lanes)
        shape = n, pad, body, margin, span, run
        tables = sections, sections.shape[0], decays, decays.shape[1]
        scratch = device.empty((device.slots(teams), run, lanes), np.float64)
        out = device.empty(x.shape, x.dtype)
        device.launch("filter_both_ways", x.dtype, teams, x, *shape, *tables, scratch, out)
        return out


@dataclass(frozen=True)
class Bandpass(Butterworth):
    low: float = 0.7
    high: float = 45
    order: int = 4
    name = "bandpass"

    def __post_init__(self) -> None:
        check_int("order", self.order, 1, 12)
        if check_positive("low", self.low) >= check_positive("high", self.high):
            raise ValueError(f"low must be below high, not {self.low} and {self.high} Hz")

    @property
    def passes(self) -> tuple[float, float]:
        return self.low, self.high

    def design(self, rate: float) -> _Design:
        return _design("bandpass", (self.low, self.high), int(self.order), rate)


@dataclass(frozen=True)
class Notch(Butterworth):
    frequency: float = 60
    width: float = 2
    order: int = 4
    name = "notch"

    def __post_init__(self) -> None:
        check_int("order", self.order, 1, 12)
        check_positive("width", self.width, check_positive("frequency", self.frequency))

    def design(self, rate: float) -> _Design:
        band = self.frequency - self.width / 2, self.frequency + self.width / 2
        return _design("bandstop", band, int(self.order), rate)


@dataclass(frozen=True)
class _OneSided(Butterworth):
    frequency: float
    order: int = 4

    def __post_init__(self) -> None:
        check_int("order", self.order, 1, 12)
        check_positive("frequency", self.frequency)

    def design(self, rate: float) -> _Design:
        return _design(self.name, (self.frequency,), int(self.order), rate)


@dataclass(frozen=True)
class Highpass(_OneSided):
    frequency: float = 0.7
    name = "highpass"

    @property
    def passes(self) -> tuple[float, float]:
        return self.frequency, math.inf


@dataclass(frozen=True)
class Lowpass(_OneSided):
    frequency: float = 45
    name = "lowpass"

    @property
    def passes(self) -> tuple[float, float]:
        return 0, self.frequency

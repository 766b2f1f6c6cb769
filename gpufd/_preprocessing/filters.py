"""Zero-phase Butterworth filters (kernels/zero_phase.cu). Frequencies are in Hz."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import count_piece_teams
from gpufd._preprocessing.butterworth import design_sections
from gpufd._preprocessing.step import Step
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import check_int, check_positive

SECTIONS_AT_ONCE = 4  # second-order sections, in the kernel
IDENTITY_SECTION = (1.0, 0, 1, 1, 0, 1)  # with a b2 of 1, which the kernel takes fastest
FORGOTTEN = 1e-14  # the share of a disturbance that is left after a margin
HARMLESS = 1e-3  # and after the reach, where an artefact of 5 mV has sunk below the EEG
MAX_MARGIN = 2**24  # samples
MAX_ORDER = 12
MIN_BODY = 2**15  # samples of a row that are filtered together, apart from their margins
MAX_SPAN_IN_A_LANE = 2**18  # samples, which bounds a CPU's scratch memory


class _Design(NamedTuple):
    """A filter at one rate."""

    sections: np.ndarray  # (n_sections, 6), in SciPy's "sos" form
    pad: int  # the samples by which scipy.signal.sosfiltfilt extends each end
    margin: int
    reach: int

    @property
    def gain(self) -> float:
        """The product of the sections' first coefficients."""
        return math.prod(self.sections[:, 0].tolist())


@lru_cache(maxsize=64)
def _design_filter(kind: str, band: tuple[float, ...], order: int, rate: float) -> _Design:
    """Design a filter of one of SciPy's kinds, or raise ValueError if the rate does not suit it.

    Its margin is the padding, and the samples that its slowest pole takes to decay to FORGOTTEN.
    Its reach is those that it takes to decay to HARMLESS.
    """
    if band[-1] >= rate / 2:
        raise ValueError(
            f"the filter reaches {band[-1]:g} Hz, and a rate of {rate:g} Hz holds only frequencies "
            f"below {rate / 2:g} Hz: lower the filter's frequencies"
        )
    sections = design_sections(kind, band, order, rate)
    pole_radius = max(abs(np.roots(section[3:])).max() for section in sections)
    if pole_radius**MAX_MARGIN > FORGOTTEN:
        raise ValueError(
            f"a filter from {band[0]:g} Hz at {rate:g} Hz rings for too long and never settles: "
            "widen its band, or raise its frequencies"
        )
    pad = 3 * (order * len(band) + 1)
    decay_per_sample = math.log(max(pole_radius, 0.1))
    return _Design(
        sections,
        pad,
        margin=pad + math.ceil(math.log(FORGOTTEN) / decay_per_sample),
        reach=math.ceil(math.log(HARMLESS) / decay_per_sample),
    )


def _compute_decays(sections: np.ndarray, run_length: int, lanes: int) -> np.ndarray:
    """Return the matrices that carry a group of sections' state over 1, 2, 4... runs of zeros.

    They come from the recursion itself, since squaring the matrix of a narrow filter loses digits.
    """
    from scipy import signal

    n_states = 2 * SECTIONS_AT_ONCE
    states = np.eye(n_states).reshape(n_states, SECTIONS_AT_ONCE, 2).swapaxes(0, 1)
    matrices = []
    runs_done = 0
    for doublings in range(lanes.bit_length() - 1):
        n_runs = 2**doublings
        silence = np.zeros((n_states, (n_runs - runs_done) * run_length))
        _, states = signal.sosfilt(sections, silence, zi=states)
        matrices.append(states.swapaxes(0, 1).ravel())
        runs_done = n_runs
    return np.ravel(matrices)


def _normalise_sections(sections: np.ndarray) -> np.ndarray:
    """Return the sections as the kernels take them: with no gain, and in whole groups."""
    n_padding = -len(sections) % SECTIONS_AT_ONCE
    padded = np.array([*sections, *[IDENTITY_SECTION] * n_padding])
    padded[:, :3] /= padded[:, :1].copy()
    padded[:, 2] = padded[:, 2].round()  # b2 is 1, 0 or -1, since all zeros are on the unit circle
    return padded


def _make_section_table(step: "Butterworth", rate: float) -> tuple[np.ndarray]:
    """Return the kernels' `sections`: each one's coefficients, and then its steady state."""
    rows = []
    for _, b1, b2, _, a1, a2 in _normalise_sections(step.design(rate).sections):
        steady_output = (1 + b1 + b2) / (1 + a1 + a2)  # for a constant input of 1
        rows.append([b1, b2, a1, a2, steady_output - 1, b2 - a2 * steady_output])
    return (np.array(rows),)


def _make_decay_table(
    step: "Butterworth", rate: float, run_length: int, lanes: int
) -> tuple[np.ndarray]:
    """Return the kernel's `decays`, with a row for each group of sections."""
    groups = _normalise_sections(step.design(rate).sections).reshape(-1, SECTIONS_AT_ONCE, 6)
    return (np.array([_compute_decays(group, run_length, lanes) for group in groups]),)


class _Pieces(NamedTuple):
    """How a row is cut into pieces that are filtered separately. All are numbers of samples."""

    pad: int  # by which the row is extended at each end
    body: int  # that a piece writes
    span: int  # that it reads, with its margins


def _cut_row(design: _Design, n: int, max_body: int) -> _Pieces:
    """Cut a row of `n` samples into even pieces. Their margins are filtered twice."""
    pad = min(design.pad, n - 1)
    n_pieces = ceil_div(n, max(max_body, MIN_BODY))
    body = ceil_div(n, n_pieces)
    return _Pieces(pad, body, span=min(body + 2 * design.margin, n + 2 * pad))


class Butterworth(Step):
    """A Butterworth filter that runs forwards and then backwards."""

    @property
    def passes(self) -> tuple[float, float]:
        """The lowest and the highest frequency that it keeps."""
        return 0, math.inf

    @abstractmethod
    def design(self, rate: float) -> _Design:
        """Return the filter for samples at this rate."""

    def margin(self, rate: float) -> int:
        """Return how many samples at each end of a chunk the filter's transient affects."""
        return self.design(rate).margin

    def reach(self, rate: float) -> int:
        """Return how many samples a large artefact rings for, until a thousandth is left."""
        return self.design(rate).reach

    def reference(self, x: np.ndarray, rate: float, learned: None) -> np.ndarray:
        """Filter with SciPy. Each run of finite samples is filtered by itself."""
        from scipy import signal

        n = x.shape[1]
        design = self.design(rate)
        pad = min(design.pad, n - 1)
        extended = np.pad(x, ((0, 0), (pad, pad)), "reflect", reflect_type="odd")
        is_finite = np.isfinite(extended)
        out = signal.sosfiltfilt(design.sections, extended, padlen=0)
        for row in np.flatnonzero(~is_finite.all(axis=1)):
            out[row] = np.nan
            edges = np.flatnonzero(np.diff(is_finite[row], prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2):
                finite_run = extended[row, start:stop]
                out[row, start:stop] = signal.sosfiltfilt(design.sections, finite_run, padlen=0)
        return out[:, pad : pad + n]

    def launch(self, device: Device, x: Array, rate: float, learned: None) -> Array:
        """Filter the rows on a device. A row's length alone decides how, and not their number."""
        margin = self.margin(rate)
        # Long pieces waste little on their margins. Under four margins, the other kernel is faster.
        max_body = max(min(32 * margin, MAX_SPAN_IN_A_LANE - 2 * margin), 4 * margin)
        pieces = _cut_row(self.design(rate), x.shape[1], max_body)
        if device.is_cpu and pieces.span <= MAX_SPAN_IN_A_LANE:
            return self._launch_piece_per_lane(device, x, rate, pieces)
        return self._launch_piece_per_team(device, x, rate)

    def _launch_piece_per_lane(
        self, device: Device, x: Array, rate: float, pieces: _Pieces
    ) -> Array:
        """Filter on a CPU, with a piece of a row in each lane."""
        n_rows, n = x.shape
        n_pieces = count_piece_teams(n_rows, n, pieces.body)
        lanes = device.lanes(8)
        (sections,) = device.constants(_make_section_table, self, rate)
        out = device.empty(x.shape, x.dtype)
        with device.scope():  # the scratch memory is free again for the next step
            device.launch(
                "filter_pieces",
                x.dtype,
                teams=ceil_div(n_pieces, lanes),
                rows=x,
                n=n,
                n_pieces=n_pieces,
                pad=pieces.pad,
                body=pieces.body,
                margin=self.margin(rate),
                span=pieces.span,
                gain=self.design(rate).gain,
                sections=sections,
                n_sections=sections.shape[0],
                scratch=device.empty((pieces.span, lanes), np.float64),
                out=out,
            )
        return out

    def _launch_piece_per_team(self, device: Device, x: Array, rate: float) -> Array:
        """Filter with a piece of a row for each team, and a run of that piece in each lane."""
        n_rows, n = x.shape
        pieces = _cut_row(self.design(rate), n, max_body=8 * self.margin(rate))
        teams = count_piece_teams(n_rows, n, pieces.body)
        lanes = device.warps("filter_both_ways") * device.lanes(8)
        # It is odd, or the lanes would crowd one set of the cache.
        run_length = ceil_div(pieces.span, lanes) | 1
        (sections,) = device.constants(_make_section_table, self, rate)
        (decays,) = device.constants(_make_decay_table, self, rate, run_length, lanes)
        scratch = device.empty((device.slots(teams), run_length, lanes), np.float64)
        out = device.empty(x.shape, x.dtype)
        device.launch(
            "filter_both_ways",
            x.dtype,
            teams=teams,
            rows=x,
            n=n,
            pad=pieces.pad,
            body=pieces.body,
            margin=self.margin(rate),
            span=pieces.span,
            run_length=run_length,
            gain=self.design(rate).gain,
            sections=sections,
            n_sections=sections.shape[0],
            decays=decays,
            decay_size=decays.shape[1],
            scratch=scratch,
            out=out,
        )
        return out


@dataclass(frozen=True)
class Bandpass(Butterworth):
    """A filter that keeps the frequencies from `low` to `high`."""

    low: float = 0.7
    high: float = 45
    order: int = 4
    name = "bandpass"

    def __post_init__(self) -> None:
        check_int("order", self.order, 1, MAX_ORDER)
        if check_positive("low", self.low) >= check_positive("high", self.high):
            raise ValueError(f"low must be below high, not {self.low} and {self.high} Hz")

    @property
    def passes(self) -> tuple[float, float]:
        """The lower and upper edge of the passband, in Hz."""
        return self.low, self.high

    def design(self, rate: float) -> _Design:
        return _design_filter("bandpass", (self.low, self.high), int(self.order), rate)


@dataclass(frozen=True)
class Notch(Butterworth):
    """A filter that removes a band of this `width` around a `frequency`."""

    frequency: float = 60
    width: float = 2
    order: int = 4
    name = "notch"

    def __post_init__(self) -> None:
        check_int("order", self.order, 1, MAX_ORDER)
        frequency = check_positive("frequency", self.frequency)
        check_positive("width", self.width, frequency)

    def design(self, rate: float) -> _Design:
        band = (self.frequency - self.width / 2, self.frequency + self.width / 2)
        return _design_filter("bandstop", band, int(self.order), rate)


@dataclass(frozen=True)
class _OneSided(Butterworth):
    """A filter with one cut-off frequency. A subclass's `name` is SciPy's for its kind."""

    frequency: float
    order: int = 4

    def __post_init__(self) -> None:
        check_int("order", self.order, 1, MAX_ORDER)
        check_positive("frequency", self.frequency)

    def design(self, rate: float) -> _Design:
        return _design_filter(self.name, (self.frequency,), int(self.order), rate)


@dataclass(frozen=True)
class Highpass(_OneSided):
    """A filter that keeps what lies above a `frequency`."""

    frequency: float = 0.7
    name = "highpass"

    @property
    def passes(self) -> tuple[float, float]:
        """The lower and upper edge of the passband, in Hz."""
        return self.frequency, math.inf


@dataclass(frozen=True)
class Lowpass(_OneSided):
    """A filter that keeps what lies below a `frequency`."""

    frequency: float = 45
    name = "lowpass"

    @property
    def passes(self) -> tuple[float, float]:
        """The lower and upper edge of the passband, in Hz."""
        return 0, self.frequency

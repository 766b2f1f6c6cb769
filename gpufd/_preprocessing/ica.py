"""Independent components: scikit-learn finds the unmixing matrix, and the backend applies it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams
from gpufd._preprocessing.step import Step, calibrate
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import MAX_JOINT_CHANNELS, check_int, import_optional

MAX_ITERATIONS = 200
MAX_FITTED_SAMPLES = 2**17
MIN_VARIANCE_SHARE = 1e-11  # of the largest, for a direction to count towards the rank
NOT_CONVERGED = "ICA did not converge for every component, which is common for near-Gaussian ones"


class Unmixing(NamedTuple):
    """What ICA learns. The components are matrix @ (x[rows] - means)."""

    rows: list[int]  # the channels that it reads
    matrix: np.ndarray  # (n_components, n_rows)
    means: np.ndarray
    converged: bool


def choose_fitting_stride(n: int) -> int:
    """Return the step between the samples that ICA is fitted to, out of `n`.

    ICA ignores the order of samples, so an even selection serves for any length.
    """
    return ceil_div(n, MAX_FITTED_SAMPLES)


def _differentiate_logcosh(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and second derivatives of log cosh x, for FastICA's deflation.

    Before version 1.9, scikit-learn's own "logcosh" loops over the samples in Python.
    """
    first = np.tanh(x)
    return first, 1 - first**2


@dataclass(frozen=True)
class Ica(Step):
    """FastICA. By default it finds as many components as the channels' rank."""

    components: int | None = None
    seed: int = 0
    name = "ica"
    mixes_channels = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", check_int("seed", self.seed, 0, 2**32 - 1))
        if self.components is not None:
            count = check_int("components", self.components, 1, MAX_JOINT_CHANNELS)
            object.__setattr__(self, "components", count)

    def learn(self, samples: np.ndarray, candidates: Sequence[int]) -> Unmixing:
        """Fit to (n_channels, n_times), using the candidates that vary and are mostly finite.

        `candidates` are indices of channels. Times at which a chosen one is not finite are left
        out.
        """
        decomposition = import_optional("sklearn.decomposition", "studies")
        check_int("the number of channels for ICA", len(candidates), 1, MAX_JOINT_CHANNELS)
        is_finite = np.isfinite(samples)
        rows = [
            row
            for row in candidates
            if is_finite[row].mean() > 0.5 and np.ptp(samples[row, is_finite[row]]) > 0
        ]
        x = samples[rows][:, is_finite[rows].all(axis=0)].astype(float)
        if not rows or x.shape[1] <= len(rows):
            raise ValueError("ICA needs channels that vary, and more finite samples than channels")

        deviation = x.std()  # divided out, since scikit-learn's whitening has an absolute epsilon
        variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(x / deviation)))
        rank = int((variances > MIN_VARIANCE_SHARE * variances.max()).sum())
        n_components = check_int("components", self.components or rank, 1, rank)
        model = decomposition.FastICA(
            n_components,
            algorithm="deflation",
            fun=_differentiate_logcosh,
            whiten="unit-variance",
            max_iter=MAX_ITERATIONS,
            random_state=self.seed,
        )
        with np.errstate(all="ignore"):
            model.fit(x.T / deviation)
        return Unmixing(
            rows=rows,
            matrix=np.ascontiguousarray(model.components_ / deviation),
            means=model.mean_ * deviation,
            converged=model.n_iter_ < MAX_ITERATIONS,
        )

    def reference(self, x: np.ndarray, rate: float, learned: Unmixing) -> np.ndarray:
        """Return the components by the `learned` unmixing, in NumPy. The kernel must match."""
        return learned.matrix @ (x[learned.rows] - learned.means[:, None])

    def launch(self, device: Device, x: Array, rate: float, learned: Unmixing) -> Array:
        """Pick out the channels that ICA reads, and unmix them."""
        x = calibrate(device, x, rows=learned.rows)
        n_channels, n = x.shape
        n_components = len(learned.matrix)
        out = device.empty((n_components, n), x.dtype)
        device.launch(
            "unmix",
            x.dtype,
            teams=count_piece_teams(n_components, n),
            rows=x,
            n=n,
            piece=PIECE_SAMPLES,
            matrix=device.table(learned.matrix),
            means=device.table(learned.means),
            n_channels=n_channels,
            out=out,
        )
        return out

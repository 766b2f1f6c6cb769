"""Independent components: scikit-learn finds the unmixing matrix, and the backend applies it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams
from gpufd._preprocessing.step import Step, calibrated
from gpufd._utils.checks import MAX_JOINT_CHANNELS, check_int, import_optional

MAX_ITERATIONS = 200
NOT_CONVERGED = "ICA did not converge for every component, which is common for near-Gaussian ones"


class Unmixing(NamedTuple):
    rows: list[int]  # the channels that it reads
    matrix: np.ndarray
    means: np.ndarray
    converged: bool


def fitting_stride(n: int) -> int:
    """ICA ignores the order of samples, so an even selection of 2^17 serves for any length."""
    return -(-n // 2**17)


@dataclass(frozen=True)
class Ica(Step):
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
        decomposition = import_optional("sklearn.decomposition", "studies")
        check_int("the number of channels for ICA", len(candidates), 1, MAX_JOINT_CHANNELS)
        finite = np.isfinite(samples)
        rows = [
            r for r in candidates if finite[r].mean() > 0.5 and np.ptp(samples[r, finite[r]]) > 0
        ]
        x = samples[rows][:, finite[rows].all(axis=0)].astype(float)
        if not rows or x.shape[1] <= len(rows):
            raise ValueError("ICA needs channels that vary, and more finite samples than channels")

        size = x.std()  # scikit-learn's whitening has an absolute epsilon
        variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(x / size)))
        rank = int((variances > 1e-11 * variances.max()).sum())
        count = check_int("components", self.components or rank, 1, rank)
        model = decomposition.FastICA(
            count,
            algorithm="deflation",
            fun="logcosh",
            whiten="unit-variance",
            max_iter=MAX_ITERATIONS,
            random_state=self.seed,
        )
        with np.errstate(all="ignore"):
            model.fit(x.T / size)
        matrix = np.ascontiguousarray(model.components_ / size)
        return Unmixing(rows, matrix, model.mean_ * size, model.n_iter_ < MAX_ITERATIONS)

    def reference(self, x: np.ndarray, rate: float, learned: Unmixing) -> np.ndarray:
        return learned.matrix @ (x[learned.rows] - learned.means[:, None])

    def launch(self, device: Device, x: Array, rate: float, learned: Unmixing) -> Array:
        x = calibrated(device, x, rows=learned.rows)
        out = device.empty((len(learned.matrix), x.shape[1]), x.dtype)
        device.launch(
            "unmix",
            x.dtype,
            count_piece_teams(*out.shape),
            x,
            x.shape[1],
            PIECE_SAMPLES,
            device.table(learned.matrix),
            device.table(learned.means),
            x.shape[0],
            out,
        )
        return out

"""Designs Butterworth filters as second-order sections, as scipy.signal.butter does.

Importing scipy.signal would take a sixth of a filtered run on 40 hours, and most of a short one.
The tests hold these filters to SciPy's.
"""

import math
from typing import NamedTuple

import numpy as np


class _Section(NamedTuple):
    """One or two poles of the analog filter, and the digital zeros that go with them."""

    poles: list[complex]
    numerator: tuple[float, float, float]


def _list_prototype_poles(order: int) -> list[complex]:
    """Return the poles of the low-pass with a cut-off of 1, one for each conjugate pair."""
    angles = np.pi * (2 * np.arange(order // 2) + order + 1) / (2 * order)
    real_poles = [-1 + 0j] if order % 2 else []
    return [*np.exp(1j * angles).tolist(), *real_poles]


def _transform_pole(kind: str, edges: np.ndarray, prototype: complex) -> list[_Section]:
    """Return the sections that one pole of the prototype and its conjugate become."""
    is_real = prototype.imag == 0
    if kind in ("lowpass", "highpass"):
        sign = 1 if kind == "lowpass" else -1
        pole = edges[0] * prototype**sign
        if is_real:
            return [_Section([pole], (1, sign, 0))]
        return [_Section([pole, pole.conjugate()], (1, 2 * sign, 1))]

    width = edges[1] - edges[0]
    centre_squared = edges[0] * edges[1]
    scaled = width * prototype if kind == "bandpass" else width / prototype
    lower, upper = sorted(np.roots([1, -scaled, centre_squared]).tolist(), key=abs)
    notch = (1, 2 * (centre_squared - 1) / (centre_squared + 1), 1)
    if is_real:
        return [_Section([lower, upper], (1, 0, -1) if kind == "bandpass" else notch)]
    return [
        _Section([lower, lower.conjugate()], (1, -2, 1) if kind == "bandpass" else notch),
        _Section([upper, upper.conjugate()], (1, 2, 1) if kind == "bandpass" else notch),
    ]


def design_sections(kind: str, band: tuple[float, ...], order: int, rate: float) -> np.ndarray:
    """Return a filter as (n_sections, 6), in SciPy's "sos" form.

    `kind` is "lowpass", "highpass", "bandpass" or "bandstop", and `band` has its edges in Hz.
    """
    # These analog edges land on the band's under the bilinear transform z = (1 + s) / (1 - s).
    edges = np.tan(np.pi * np.array(band) / rate)
    analog_gains = {
        "lowpass": edges[0],
        "highpass": 1,
        "bandpass": edges[-1] - edges[0],
        "bandstop": 1 + edges[0] * edges[-1],
    }
    gain = analog_gains[kind] ** order
    rows = []
    for prototype in _list_prototype_poles(order):
        for poles, numerator in _transform_pole(kind, edges, prototype):
            gain /= math.prod(1 - pole for pole in poles).real
            denominator = np.poly([(1 + pole) / (1 - pole) for pole in poles]).real
            rows.append([*numerator, *np.append(denominator, 0)[:3]])

    # The sharpest sections go last, where no other amplifies their rounding.
    sections = np.array(sorted(rows, key=lambda row: abs(row[5])))
    sections[0, :3] *= gain
    return sections

"""Datasets with named axes, through h5py's low-level calls.

A corpus has thousands of small ones, and the high-level calls take a third longer over them.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5p, h5s, h5t

TEXT = h5py.string_dtype()


def _as_array(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(TEXT) if array.dtype.kind == "U" else array


@cache
def _types(code: str) -> tuple[h5t.TypeID, h5t.TypeID]:
    """In the file, and in memory."""
    dtype = TEXT if code == "|O" else np.dtype(code)
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


@cache
def _undated() -> h5p.PropDCID:
    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    return properties


def add_attributes(owner: Any, attributes: Mapping[str, Any]) -> None:
    """Numbers and text, under names that the group or dataset does not have yet."""
    for name, value in attributes.items():
        stored, held = _types((array := _as_array(value)).dtype.str)
        h5a.create(owner.id, name.encode(), stored, h5s.create(h5s.SCALAR)).write(array, held)


class Dataset:
    def __init__(self, group: h5py.Group, name: str, dtype: Any, shape: tuple[int, ...]) -> None:
        self.shape, self._dtype = shape, np.dtype(dtype)
        stored, self._held = _types(self._dtype.str)
        self.id = h5d.create(group.id, name.encode(), stored, h5s.create_simple(shape), _undated())

    def put(self, values: Any, windows: slice = slice(None)) -> None:
        """Along the last axis."""
        array = np.ascontiguousarray(values, self._dtype)
        if array.shape == self.shape:
            self.id.write(h5s.ALL, h5s.ALL, array, self._held)
        else:
            h5py.Dataset(self.id)[..., windows] = array


def axis(group: h5py.Group, name: str, values: Sequence[int] | Sequence[str]) -> Dataset:
    """A dimension scale, which is how netCDF and xarray learn an axis's name."""
    is_text = not isinstance(values, range) and all(isinstance(each, str) for each in values)
    scale = Dataset(group, name, TEXT if is_text else np.int32, (len(values),))
    scale.put(np.arange(values.start, values.stop) if isinstance(values, range) else values)
    h5ds.set_scale(scale.id, name.encode())
    return scale


def on_axes(group: h5py.Group, name: str, dtype: Any, axes: Sequence[Dataset]) -> Dataset:
    dataset = Dataset(group, name, dtype, tuple(scale.shape[0] for scale in axes))
    for dimension, scale in enumerate(axes):
        h5ds.attach_scale(dataset.id, scale.id, dimension)
    return dataset

"""Datasets with named axes, through h5py's low-level calls.

A corpus has thousands of small ones, and the high-level calls would take most of the writer's time.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import count
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5g, h5p, h5s, h5t

TEXT = h5py.string_dtype()

# The attributes that tie datasets to dimension scales, which is how netCDF and xarray learn an
# axis's name. Attaching them one by one through H5DS would rewrite each list every time.
# They are written as HDF5 holds them in memory, since h5py would convert them item by item.
_LIST = np.dtype([("length", "u8"), ("pointer", "u8")])
_USER_OF_SCALE = np.dtype([("dataset", np.uint64), ("dimension", np.int32)], align=True)


@cache
def _types(dtype: np.dtype) -> tuple[h5t.TypeID, h5t.TypeID]:
    """In the file, and in memory."""
    if dtype == _LIST:
        return (references := h5t.vlen_create(h5t.STD_REF_OBJ)), references
    if dtype == _USER_OF_SCALE:
        user = h5t.create(h5t.COMPOUND, dtype.itemsize)
        user.insert(b"dataset", 0, h5t.STD_REF_OBJ)
        user.insert(b"dimension", 8, h5t.NATIVE_INT32)
        return user, user
    dtype = TEXT if dtype.kind == "O" else dtype
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


@cache
def _undated() -> h5p.PropDCID:
    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    return properties


@lru_cache(maxsize=256)
def _space(shape: tuple[int, ...]) -> h5s.SpaceID:
    return h5s.create_simple(shape) if shape else h5s.create(h5s.SCALAR)


def _add_attribute(owner: Any, name: str, array: np.ndarray) -> None:
    stored, held = _types(array.dtype)
    h5a.create(owner, name.encode(), stored, _space(array.shape)).write(array, held)


def add_attributes(owner: Any, attributes: Mapping[str, Any]) -> None:
    """Numbers and text, under names that the group or dataset does not have yet."""
    for name, value in attributes.items():
        _add_attribute(owner.id, name, np.asarray(value, TEXT if isinstance(value, str) else None))


def _link_properties() -> h5p.PropLCID:
    links = h5p.create(h5p.LINK_CREATE)
    links.set_create_intermediate_group(True)
    links.set_char_encoding(h5t.CSET_UTF8)
    return links


def move(parent: h5py.Group, name: str, path: str) -> None:
    """In place of whatever is at that path."""
    if path in parent:
        del parent[path]
    parent.id.links.move(name.encode(), parent.id, path.encode(), _link_properties())


def new_group(parent: h5py.Group, path: str) -> h5py.Group:
    """Its attributes stay in its header, where more than eight would get an index of their own."""
    properties = h5p.create(h5p.GROUP_CREATE)
    properties.set_attr_phase_change(32, 32)
    properties.set_obj_track_times(False)
    return h5py.Group(h5g.create(parent.id, path.encode(), _link_properties(), properties))


class Dataset(NamedTuple):
    id: h5d.DatasetID
    dtype: np.dtype
    shape: tuple[int, ...]

    def put(self, values: Any, windows: slice = slice(None)) -> None:
        """Along the last axis."""
        array = np.ascontiguousarray(values, self.dtype)
        if array.shape == self.shape:
            self.id.write(h5s.ALL, h5s.ALL, array, _types(self.dtype)[1])
        else:
            h5py.Dataset(self.id)[..., windows] = array


class GroupLayout(NamedTuple):
    axes: Mapping[str, Sequence[Any]]  # each with its labels
    datasets: Mapping[str, tuple[Any, Sequence[str]]]  # each with its type and axes

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.axes[axis]) for axis in self.datasets[name][1])

    def create(self, group: h5py.Group) -> None:
        """All but the values and the ties, so that the group may be copied."""
        for name, labels in self.axes.items():
            is_text = all(isinstance(each, str) for each in labels)
            is_whole = all(isinstance(each, int) for each in labels)
            dtype = TEXT if is_text and name != "window" else np.int32 if is_whole else float
            scale = _create(group, name, np.dtype(dtype), (len(labels),))
            scale.put(labels)
            h5ds.set_scale(scale.id, name.encode())
        for name, (dtype, _) in self.datasets.items():
            _create(group, name, np.dtype(dtype), self._shape(name))

    def tie(self, group: h5g.GroupID) -> dict[str, Dataset]:
        """Ties a created group's datasets to their axes, and gives them, ready for values."""
        ids = {name: h5d.open(group, name.encode()) for name in (*self.axes, *self.datasets)}
        links = group.links  # an object's reference is its address, which its link holds
        scales = np.array([links.get_info(name.encode()).u for name in self.axes], np.uint64)
        places = dict(zip(self.axes, count(scales.ctypes.data, scales.itemsize), strict=False))
        users: dict[str, list[Any]] = defaultdict(list)
        opened = {}
        for name, (dtype, axes) in self.datasets.items():
            opened[name] = Dataset(ids[name], np.dtype(dtype), self._shape(name))
            own = links.get_info(name.encode()).u
            for dimension, axis in enumerate(axes):
                users[axis].append((own, dimension))
            listed = np.array([(1, places[axis]) for axis in axes], _LIST)
            _add_attribute(opened[name].id, "DIMENSION_LIST", listed)
        for axis, using in users.items():
            _add_attribute(ids[axis], "REFERENCE_LIST", np.array(using, _USER_OF_SCALE))
        return opened


def _create(group: h5py.Group, name: str, dtype: np.dtype, shape: tuple[int, ...]) -> Dataset:
    made = h5d.create(group.id, name.encode(), _types(dtype)[0], _space(shape), _undated())
    return Dataset(made, dtype, shape)

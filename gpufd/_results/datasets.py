"""Datasets with named axes, through h5py's low-level calls.

A corpus has thousands of small ones, and the high-level calls would take most of the writer's time.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5g, h5p, h5s, h5t
from numpy.typing import ArrayLike, DTypeLike

TEXT = h5py.string_dtype()

# Two attributes tie datasets to dimension scales, which is how netCDF and xarray learn an axis's
# name. Attaching scales one by one through H5DS would rewrite each attribute every time. So they
# are written whole, and as HDF5 holds them in memory, since h5py would convert them item by item.
# An item of a dataset's DIMENSION_LIST: where the references to one axis's scales are.
_SCALES_OF_AXIS = np.dtype([("length", "u8"), ("pointer", "u8")])
# An item of a scale's REFERENCE_LIST: a dataset that uses it, and on which axis.
_USER_OF_SCALE = np.dtype([("dataset", np.uint64), ("dimension", np.int32)], align=True)


class _Hdf5Types(NamedTuple):
    in_file: h5t.TypeID
    in_memory: h5t.TypeID


@cache
def _hdf5_types(dtype: np.dtype) -> _Hdf5Types:
    """Return HDF5's types for an array's. An array of objects holds text."""
    if dtype == _SCALES_OF_AXIS:
        references = h5t.vlen_create(h5t.STD_REF_OBJ)
        return _Hdf5Types(references, references)
    if dtype == _USER_OF_SCALE:
        user = h5t.create(h5t.COMPOUND, dtype.itemsize)
        user.insert(b"dataset", 0, h5t.STD_REF_OBJ)
        user.insert(b"dimension", 8, h5t.NATIVE_INT32)
        return _Hdf5Types(user, user)
    if dtype.kind == "O":
        dtype = TEXT
    return _Hdf5Types(h5t.py_create(dtype, logical=True), h5t.py_create(dtype))


@cache
def _dataset_properties() -> h5p.PropDCID:
    """Return the properties of new datasets, which hold no time of creation."""
    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    return properties


def _link_properties() -> h5p.PropLCID:
    """Return the properties of new links: UTF-8 names, and parent groups made as needed."""
    properties = h5p.create(h5p.LINK_CREATE)
    properties.set_create_intermediate_group(True)
    properties.set_char_encoding(h5t.CSET_UTF8)
    return properties


@lru_cache(maxsize=256)
def _dataspace(shape: tuple[int, ...]) -> h5s.SpaceID:
    """Return HDF5's description of a shape, where () is a scalar."""
    return h5s.create_simple(shape) if shape else h5s.create(h5s.SCALAR)


def _add_attribute(owner: h5g.GroupID | h5d.DatasetID, name: str, array: np.ndarray) -> None:
    """Write a new attribute of a group or dataset through h5py's low-level interface."""
    types = _hdf5_types(array.dtype)
    attribute = h5a.create(owner, name.encode(), types.in_file, _dataspace(array.shape))
    attribute.write(array, types.in_memory)


def add_attributes(owner: h5py.Group | h5py.Dataset, attributes: Mapping[str, ArrayLike]) -> None:
    """Add numbers and text as attributes, under names that the owner does not have yet."""
    for name, value in attributes.items():
        array = np.asarray(value, TEXT if isinstance(value, str) else None)
        _add_attribute(owner.id, name, array)


def move_group(parent: h5py.Group, source: str, target: str) -> None:
    """Move a group to another path below the parent, in place of whatever is there."""
    if target in parent:
        del parent[target]
    parent.id.links.move(source.encode(), parent.id, target.encode(), _link_properties())


def create_group(parent: h5py.Group, path: str) -> h5py.Group:
    """Create a group whose attributes stay in its header.

    By default, more than eight would get an index of their own.
    """
    properties = h5p.create(h5p.GROUP_CREATE)
    properties.set_attr_phase_change(32, 32)
    properties.set_obj_track_times(False)
    return h5py.Group(h5g.create(parent.id, path.encode(), _link_properties(), properties))


class Dataset(NamedTuple):
    """A dataset that is open for writing."""

    id: h5d.DatasetID
    dtype: np.dtype
    shape: tuple[int, ...]

    def write(self, values: ArrayLike, windows: slice = slice(None)) -> None:
        """Write values into a slice of the last axis."""
        array = np.ascontiguousarray(values, self.dtype)
        if array.shape == self.shape:
            self.id.write(h5s.ALL, h5s.ALL, array, _hdf5_types(self.dtype).in_memory)
        else:
            h5py.Dataset(self.id)[..., windows] = array


class DatasetLayout(NamedTuple):
    dtype: DTypeLike
    axes: Sequence[str]


def _create_dataset(
    group: h5py.Group, name: str, dtype: np.dtype, shape: tuple[int, ...]
) -> Dataset:
    """Create a dataset that has no values yet."""
    file_type = _hdf5_types(dtype).in_file
    dataset = h5d.create(
        group.id, name.encode(), file_type, _dataspace(shape), _dataset_properties()
    )
    return Dataset(dataset, dtype, shape)


def _dtype_of_labels(axis: str, labels: Sequence[object]) -> np.dtype:
    """Return the type of an axis's labels. Windows are numbered, even where there are none."""
    if axis != "window" and all(isinstance(label, str) for label in labels):
        return np.dtype(TEXT)
    if all(isinstance(label, int) for label in labels):
        return np.dtype(np.int32)
    return np.dtype(float)


class GroupLayout(NamedTuple):
    """The datasets of one group, and the labels along each of their axes."""

    axes: Mapping[str, Sequence[str] | Sequence[float]]
    datasets: Mapping[str, DatasetLayout]

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.axes[axis]) for axis in self.datasets[name].axes)

    def create(self, group: h5py.Group) -> None:
        """Create the axes and the empty datasets. Nothing refers to them, so they may be copied."""
        for axis, labels in self.axes.items():
            scale = _create_dataset(group, axis, _dtype_of_labels(axis, labels), (len(labels),))
            scale.write(labels)
            h5ds.set_scale(scale.id, axis.encode())
        for name, layout in self.datasets.items():
            _create_dataset(group, name, np.dtype(layout.dtype), self._shape(name))

    def attach_axes(self, group: h5g.GroupID) -> dict[str, Dataset]:
        """Tie the datasets of a created group to their axes, and return them, ready for values."""
        ids = {name: h5d.open(group, name.encode()) for name in (*self.axes, *self.datasets)}
        links = group.links

        def reference_to(name: str) -> int:
            return links.get_info(name.encode()).u  # an object's reference is its address

        # HDF5 reads each scale's reference from this array, through a pointer.
        scale_references = np.array([reference_to(axis) for axis in self.axes], np.uint64)
        first_pointer = scale_references.ctypes.data
        pointers = {
            axis: first_pointer + number * scale_references.itemsize
            for number, axis in enumerate(self.axes)
        }

        users_of_axis = defaultdict(list)
        datasets = {}
        for name, layout in self.datasets.items():
            datasets[name] = Dataset(ids[name], np.dtype(layout.dtype), self._shape(name))
            reference = reference_to(name)
            for dimension, axis in enumerate(layout.axes):
                users_of_axis[axis].append((reference, dimension))
            scales = np.array([(1, pointers[axis]) for axis in layout.axes], _SCALES_OF_AXIS)
            _add_attribute(ids[name], "DIMENSION_LIST", scales)
        for axis, users in users_of_axis.items():
            _add_attribute(ids[axis], "REFERENCE_LIST", np.array(users, _USER_OF_SCALE))
        return datasets

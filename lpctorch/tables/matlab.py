"""MATLAB files. The fields of a struct appear under dotted names, such as EEG.data.

SciPy and h5py are imported on use, so that reading text does not wait for them.
"""

from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.tables.arrays import Variables

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def load_mat(path: Path) -> Variables:
    """Versions 4 to 7."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        content = loadmat(file)
    variables: Variables = {}
    for name, value in content.items():
        if not name.startswith("__"):
            variables |= _flatten(name, value)
    return variables


def _flatten(name: str, value: Any) -> Variables:
    if hasattr(value, "toarray"):
        return {name: value.toarray()}
    if type(value) is not np.ndarray:  # subclasses are MATLAB objects, such as tables
        return {name: None}
    if value.dtype.names and value.size == 1:
        variables: Variables = {}
        for field in value.dtype.names:
            variables |= _flatten(f"{name}.{field}", value[field].item())
        return variables
    return {name: value if value.dtype.kind in "biufc" else None}


def load_hdf5_mat(path: Path) -> Variables:
    """Version 7.3."""
    import h5py

    with h5py.File(path, "r") as file:
        return _walk(file, "")


def _walk(group: Any, prefix: str) -> Variables:
    import h5py

    variables: Variables = {}
    for key in group:
        # Names with "#" are MATLAB's own storage for cells and objects.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if kind == "struct" and isinstance(node, h5py.Group):
            variables |= _walk(node, f"{name}.")
        else:
            variables[name] = _array(node) if kind.startswith(_NUMERIC_CLASSES) else None
    return variables


def _array(node: Any) -> np.ndarray:
    if node.attrs.get("MATLAB_empty"):  # the stored numbers are the shape, not data
        return np.empty((0, 0))
    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()].astype(np.intp)
        data = _join_complex(node["data"][()]) if "data" in node else np.empty(0)
        dense = np.zeros((int(node.attrs["MATLAB_sparse"]), len(starts) - 1), data.dtype)
        if data.size:
            dense[node["ir"][()], np.repeat(np.arange(dense.shape[1]), np.diff(starts))] = data
        return dense
    return _join_complex(np.asarray(node)).T  # MATLAB is column-major, HDF5 row-major


def _join_complex(array: np.ndarray) -> np.ndarray:
    return array["real"] + 1j * array["imag"] if array.dtype.names else array

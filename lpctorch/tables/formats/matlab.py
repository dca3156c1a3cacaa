"""MATLAB files. The fields of a struct appear under dotted names, such as EEG.data.

Only the chosen variable is expanded. SciPy is imported on use, so that reading text does not wait
for it.
"""

from functools import partial
from typing import Any

import h5py
import numpy as np

from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.arrays import Variable, Variables, read_variable
from lpctorch.tables.formats.hdf5 import read_dataset
from lpctorch.tables.grid import Grid

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint", "sparse")


def read_mat(file: TableFile) -> Grid:
    """Versions 4 to 7."""
    from scipy.io import loadmat, whosmat

    with file.path.open("rb") as opened:

        def load(name: str) -> Any:
            return loadmat(opened, variable_names=[name])[name]

        listed = [entry for entry in whosmat(opened) if not entry[0].startswith("__")]
        outer = (file.variable or "").partition(".")[0]
        wanted = [name for name, *_ in listed if name == outer]
        variables: Variables = {}
        for name, shape, kind in listed:
            if kind.startswith(_NUMERIC_CLASSES):
                variables[name] = Variable(shape, partial(load, name))
            elif kind == "struct" and (not wanted or name in wanted):
                variables |= _flatten(name, load(name))  # its fields are listed nowhere else
            else:
                variables[name] = None
        return read_variable(variables, file)


def _flatten(name: str, value: Any) -> Variables:
    # Subclasses of ndarray are MATLAB objects, such as tables.
    if type(value) is not np.ndarray and not hasattr(value, "toarray"):
        return {name: None}
    if value.dtype.names and value.size == 1:
        variables: Variables = {}
        for field in value.dtype.names:
            variables |= _flatten(f"{name}.{field}", value[field].item())
        return variables
    return {name: Variable.of(value) if value.dtype.kind in "biufc" else None}


def read_hdf5_mat(file: TableFile) -> Grid:
    """Version 7.3. MATLAB is column-major and HDF5 row-major, so the axes are reversed."""
    with h5py.File(file.path, "r") as root:
        return read_variable(_walk(root, "", file.notices), file)


def _walk(group: Any, prefix: str, notices: list[str]) -> Variables:
    variables: Variables = {}
    for key in group:
        # Names with "#" are MATLAB's own storage for cells and objects.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if kind == "struct" and isinstance(node, h5py.Group):
            variables |= _walk(node, f"{name}.", notices)
        elif not kind.startswith(_NUMERIC_CLASSES):
            variables[name] = None
        elif node.attrs.get("MATLAB_empty"):  # the stored numbers are the shape, not data
            variables[name] = Variable.of(np.empty((0, 0)))
        elif "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            variables[name] = Variable(shape, partial(_sparse, node, shape))
        else:
            variables[name] = Variable(node.shape[::-1], partial(_dense, node, notices))
    return variables


def _dense(node: Any, notices: list[str]) -> np.ndarray:
    array = read_dataset(node, notices).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _sparse(node: Any, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array

    if "data" not in node:
        return csc_array(shape)
    return csc_array((_dense(node["data"], []), node["ir"][()], node["jc"][()]), shape)

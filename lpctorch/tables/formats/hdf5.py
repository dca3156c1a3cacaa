"""Plain HDF5 files, such as NWB's and CaImAn's. A dataset is named by its path."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from lpctorch.errors import InputError
from lpctorch.tables.formats.arrays import MOST_EXPANDED, Variable, Variables, read_variable
from lpctorch.tables.grid import Grid


def read_hdf5(path: Path, notices: list[str], variable: str | None) -> Grid:
    import h5py

    variables: Variables = {}

    def add(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            numeric = node.shape is not None and (node.dtype.kind in "biufc" or node.dtype.names)
            variables[name] = (
                Variable(node.shape, lambda: _load(node, notices)) if numeric else None
            )

    with h5py.File(path, "r", locking=False) as file:
        if variable:
            variable = variable.strip("/")
            if isinstance(file.get(variable or "/"), h5py.Group):  # an NWB series
                variable += "/data" * (f"{variable}/data" in file)
            add(variable, file.get(variable or "/"))
        if not variables:
            file.visititems(add)
        return read_variable(variables, variable, notices)


def _load(node: Any, notices: list[str]) -> Any:
    if node.external or node.is_virtual:  # whose missing parts would be read as zeros
        raise InputError("this dataset is stored in other files. Name one of those.")
    if math.prod(node.shape) > MOST_EXPANDED:
        raise InputError(f"the dataset has shape {node.shape}, which is too large. Save a part.")
    if node.size and not node.id.get_storage_size():
        raise InputError("nothing was ever written to this dataset. Choose another.")
    if "channel_conversion" in node.parent or np.any(node.attrs.get("conversion", 1) != 1):
        notices.append("read the numbers as they are stored, without NWB's conversion to units.")
    return np.asarray(node)

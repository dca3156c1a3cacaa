"""Plain HDF5 files, such as NWB's and CaImAn's. A dataset is named by its path."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from lpctorch.errors import InputError
from lpctorch.messages import count, quote
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.arrays import MOST_EXPANDED, Variable, Variables, read_variable
from lpctorch.tables.grid import Grid

SHORTEST = 100  # samples in a recording whose end is judged. A shorter table may hold anything
SILENCE = 10  # times the longest earlier pause, from which an empty end was never written


def read_hdf5(file: TableFile) -> Grid:
    variables: Variables = {}
    seen = set()

    def add(name: str, node: Any) -> None:
        """Follow the links, which h5py's own walk passes over, to each object once."""
        if node is None:
            variables[name] = Variable((2,), partial(_refuse_link, name))
        elif node.id not in seen:
            seen.add(node.id)
            if isinstance(node, h5py.Group):
                for key in node:
                    add(f"{name}/{key}".lstrip("/"), node.get(key))
            elif isinstance(node, h5py.Dataset):
                numeric = node.shape is not None and (
                    node.dtype.kind in "biufc" or node.dtype.names
                )
                load = partial(read_dataset, node, file.notices)
                variables[name] = Variable(node.shape, load) if numeric else None

    with h5py.File(file.path, "r", locking=False) as root:
        if variable := file.variable:
            variable = variable.strip("/")
            if isinstance(root.get(variable or "/"), h5py.Group):  # an NWB series
                variable += "/data" * (f"{variable}/data" in root)
            if isinstance(node := root.get(variable or "/"), h5py.Dataset):
                add(variable, node)
        if not variables:
            add("", root)
        return read_variable(variables, replace(file, variable=variable))


def _refuse_link(name: str) -> None:
    raise InputError(f"{quote(name, 200)} links to something that is missing. Restore its file.")


def read_dataset(node: Any, notices: list[str]) -> np.ndarray:
    """Its values, with NaN for those that were never written."""
    if node.external or node.is_virtual:  # whose missing parts would be read as zeros
        raise InputError("this dataset is stored in other files. Name one of those.")
    if math.prod(node.shape) > MOST_EXPANDED:
        raise InputError(f"the dataset has shape {node.shape}, which is too large. Save a part.")
    if node.size and not node.id.get_storage_size():
        raise InputError("nothing was ever written to this dataset. Choose another.")
    if "channel_conversion" in node.parent or np.any(node.attrs.get("conversion", 1) != 1):
        notices.append("read the numbers as they are stored, without NWB's conversion to units.")
    try:
        values = np.asarray(node)
    except OSError:
        settings = node.id.get_create_plist()
        for code, *_, name in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f"the dataset needs the plugin of filter {code} {quote(name.decode())}. In "
                    "Python, import hdf5plugin, read it with h5py, and save it with numpy.save."
                ) from None
        raise
    if not (unwritten := _unwritten(node, values)).any():
        return values
    told = f"{count(int(unwritten.sum()), 'value')} of the dataset seem never to have been written"
    if values.dtype.names:
        raise InputError(f"{told}. Save the part that was.")
    notices.append(f"{told}, and count as missing.")
    return np.where(unwritten, np.nan, values)


def _unwritten(node: Any, values: np.ndarray) -> np.ndarray:
    """The chunks that are not in the file, and a long end that holds only the fill value."""
    unwritten = np.full(values.shape, bool(node.chunks))

    def mark(chunk: Any) -> None:
        corner = zip(chunk.chunk_offset, node.chunks, strict=True)
        unwritten[tuple(slice(first, first + size) for first, size in corner)] = False

    if node.chunks:
        node.id.chunk_iter(mark)
    # Epochs are judged as the rows that they make end to end.
    table = values.reshape(-1, values.shape[-1]) if values.ndim == 3 and values.size else values
    if table.ndim == 2 and 1 < min(table.shape) < max(table.shape) >= SHORTEST:
        time = int(np.argmax(table.shape))
        used = np.flatnonzero((table != node.fillvalue).any(1 - time))
        if len(used) and table.shape[time] - used[-1] > SILENCE * np.diff(used, prepend=-1).max():
            np.moveaxis(unwritten.reshape(table.shape), time, 0)[used[-1] + 1 :] = True
    return unwritten

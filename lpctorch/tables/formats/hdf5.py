"""HDF5 files, such as NWB's, CaImAn's and MATLAB 7.3's. A dataset is named by its path."""

from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from lpctorch.errors import InputError
from lpctorch.labelled.frames import names_in
from lpctorch.labelled.grid import Grid
from lpctorch.labelled.objects import spelled
from lpctorch.messages import count, quote
from lpctorch.notices import tell
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.arrays import (
    Variable,
    Variables,
    array_grid,
    check_shape,
    read_variable,
)

SHORTEST = 100  # samples in a recording whose end is judged. A shorter table may hold anything
SILENCE = 10  # times the longest earlier pause, from which an empty end was never written
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_hdf5(file: TableFile) -> Grid:
    with file.path.open("rb") as opened:
        matlab = opened.read(6) == b"MATLAB"
    variables: Variables = {}
    seen = set()

    def add(name: str, node: Any) -> None:
        """Follow the links, which h5py's own walk passes over, to each object once."""
        if node is None:
            variables[name] = Variable((2,), partial(_refuse_link, name))
        elif node.id not in seen and not name.startswith("#"):  # MATLAB's own storage for cells
            seen.add(node.id)
            kind = "".join(spelled(np.ravel(node.attrs.get("MATLAB_class", ""))))
            if isinstance(node, h5py.Group) and kind in ("", "struct"):
                for key in node:
                    add(f"{name}{'.' if matlab else '/'}{key}" if name else key, node.get(key))
            elif matlab:
                variables[name] = _matlab(node) if kind.startswith(_MATLAB_NUMBERS) else None
            elif isinstance(node, h5py.Dataset):
                numeric = node.shape is not None and (
                    node.dtype.kind in "biufc" or node.dtype.names
                )
                variables[name] = Variable(node.shape, partial(_series, node)) if numeric else None

    with h5py.File(file.path, "r", locking=False) as root:
        if (variable := file.variable) and not matlab:
            variable = variable.strip("/")
            if f"{variable.removesuffix('/spike_times')}/spike_times_index" in root:
                raise InputError(
                    "these are the times of spikes, and not samples. Count each unit's spikes in "
                    "bins of time, and save a table with a column for each unit."
                )
            variable += "/data" * (f"{variable}/data" in root)  # an NWB series
            if isinstance(node := root.get(variable or "/"), h5py.Dataset):
                add(variable, node)
        if not variables:
            add("", root)
        return read_variable(variables, replace(file, variable=variable))


def _matlab(node: Any) -> Variable | None:
    """MATLAB is column-major and HDF5 row-major, so the axes are reversed."""
    from scipy.sparse import csc_array

    if isinstance(node, h5py.Dataset):  # an empty one stores its shape, and a complex one fields
        real = not (node.attrs.get("MATLAB_empty") or node.dtype.names)
        return Variable(node.shape[::-1], lambda: _values(node).T) if real else None
    shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    parts = [node[key] for key in ("data", "ir", "jc")] if "data" in node else None
    return Variable(
        shape, lambda: csc_array(tuple(p[()] for p in parts) if parts else shape, shape)
    )


def _series(node: Any) -> Grid:
    """A dataset. That of an NWB series is in its units, and has its ROIs' or electrodes' ids."""
    grid = array_grid(_values(node))
    if not node.name.endswith("/data") or node.dtype.names:
        return grid
    series = node.parent
    gain = np.float64(node.attrs.get("conversion", 1)) * np.asarray(
        series.get("channel_conversion", 1)
    )
    offset = float(node.attrs.get("offset", 0))
    if offset or np.any(gain != 1):
        tell("converted the stored numbers to the series' unit, by NWB's conversion and offset.")
        precision = grid.rounding([0])
        grid = Grid.of(grid.values * gain + offset, precision=precision, stacked=grid.stacked)
    region = series.get("rois", series.get("electrodes"))
    if region is not None and "table" in region.attrs and node.shape[1:] == region.shape:
        grid.names = names_in(spelled(node.file[region.attrs["table"]]["id"][()][region[()]]))
        tell(*[f"named the columns by the ids of {quote(region.name, 200)}."] * bool(grid.names))
    return grid


def _refuse_link(name: str) -> None:
    raise InputError(f"{quote(name, 200)} links to something that is missing. Restore its file.")


def _values(node: Any) -> np.ndarray:
    """Its values, with NaN for those that were never written."""
    if node.external or node.is_virtual:  # whose missing parts would be read as zeros
        raise InputError("this dataset is stored in other files. Name one of those.")
    check_shape(node.shape)
    if not node.id.get_storage_size():
        raise InputError("nothing was ever written to this dataset. Choose another.")
    settings = node.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"the dataset needs the plugin of filter {code}. In Python, import hdf5plugin, "
                "read it with h5py, and save it with numpy.save."
            )
    values = np.asarray(node)
    if not (unwritten := _unwritten(node, values)).any():
        return values
    told = f"{count(int(unwritten.sum()), 'value')} of the dataset seem never to have been written"
    if values.dtype.names:
        raise InputError(f"{told}. Save the part that was.")
    tell(f"{told}, and count as missing.")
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

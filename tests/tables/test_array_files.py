"""NPY, NPZ and MATLAB files."""

import pickle
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from lpctorch.errors import InputError
from lpctorch.tables import read_table

X = np.array([[1.0, 0.0, 3.0], [4.0, 5.0, 0.0]])


def save_v73(path, variables):
    """Lay variables out as MATLAB does: a 512-byte header, then HDF5 with the axes reversed."""

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, content in value.items():
                write(node, field, content)
        elif isinstance(value, csc_array):
            node, kind = group.create_group(name), "double"
            node.update(data=value.data, ir=value.indices, jc=value.indptr)
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], np.uint16)
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "v4.mat": lambda path, variables: savemat(path, variables, format="4"),
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize(
    ("dtype", "precision"), [("f8", 2.0**-52), (">f4", 2.0**-23), ("i2", 2.0**-52)]
)
def test_npy_types(tmp_path, dtype, precision):
    np.save(tmp_path / "x.npy", np.asfortranarray(X.astype(dtype)))
    table = read_table(tmp_path / "x.npy")
    assert table.values.dtype == np.float64
    assert table.values.tolist() == X.tolist()
    assert (table.names, table.notices, table.precision) == (None, (), precision)


def test_a_vector_is_one_row(tmp_path):
    np.save(tmp_path / "x.npy", [True, False, True])
    assert read_table(tmp_path / "x.npy").values.tolist() == [[1, 0, 1]]
    assert read_table(tmp_path / "x.npy", transpose=True).values.tolist() == [[1], [0], [1]]
    assert "header= has no effect" in read_table(tmp_path / "x.npy", header=True).notices[0]


@pytest.mark.parametrize(("label", "kind"), [("p", "U1"), (b"\xb5", "S1")])
def test_fields_are_named_columns(tmp_path, label, kind):
    records = np.array([(label, 1, 2.5), ("q", 3, 4.5)], [("id", kind), ("a", "i4"), ("b", "f8")])
    np.save(tmp_path / "x.npy", records)
    table = read_table(tmp_path / "x.npy")
    assert (table.values.tolist(), table.names) == ([[1, 2.5], [3, 4.5]], ("a", "b"))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (X + 1j, "complex"),
        (np.zeros((2, 3, 4)), r"shape \(2, 3, 4\)"),
        (np.zeros((0, 3)), "empty"),
        (np.array(["1", "2"]), "text"),
        (np.array([{}, 1]), "never unpickled"),
        (np.where(X == 5, np.nan, X), "row 2, column 2"),
    ],
)
def test_arrays_that_are_not_tables(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "x.npy")


@pytest.mark.parametrize("name", WRITERS)
def test_choosing_a_variable(tmp_path, name, in_process):
    path = tmp_path / name
    WRITERS[name](path, {"rate": 250.0, "title": "left eye", "x": X})
    assert read_table(path).values.tolist() == X.tolist()
    WRITERS[name](path, {"x": X, "y": 2 * X})
    assert read_table(path, variable="y").values.tolist() == (2 * X).tolist()
    with pytest.raises(InputError, match=r"no variable 'z'.*'x' \(2, 3\), 'y' \(2, 3\)"):
        read_table(path, variable="z")


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
def test_matlab_structs_and_sparse_matrices(tmp_path, name, in_process):
    WRITERS[name](tmp_path / name, {"EEG": {"data": X, "rate": 250.0}, "mask": csc_array(X)})
    for variable in ("EEG.data", "mask"):
        assert read_table(tmp_path / name, variable=variable).values.tolist() == X.tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_files(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"x": X})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_pickles_and_other_archives_are_refused(tmp_path):
    (tmp_path / "x.npy").write_bytes(pickle.dumps(X))
    with pytest.raises(InputError, match="never unpickled"):
        read_table(tmp_path / "x.npy")
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        archive.writestr("notes.txt", "1 2")
    with pytest.raises(InputError, match="save it as CSV"):
        read_table(tmp_path / "x.zip")


def test_the_largest_arrays_are_listed_first(tmp_path):
    settings = {f"option{k}": float(k) for k in range(40)}
    savemat(tmp_path / "a.mat", {"ops": settings, "iscell": X, "F": np.ones((5, 200))})
    with pytest.raises(InputError, match=r"several arrays: 'F' \(5, 200\), 'iscell' \(2, 3\), 'o"):
        read_table(tmp_path / "a.mat")


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
def test_only_the_chosen_variable_is_expanded(tmp_path, name):
    vast = csc_array(([1.0], ([0], [0])), (2_000_000_000, 1000))
    WRITERS[name](tmp_path / name, {"vast": vast, "s": {"vast": vast, "x": X}})
    assert read_table(tmp_path / name, variable="s.x").values.tolist() == X.tolist()
    with pytest.raises(InputError, match="too large to use"):
        read_table(tmp_path / name, variable="vast")


def test_a_byte_that_crashes_scipy_is_an_error(tmp_path):
    savemat(path := tmp_path / "x.mat", {"x": X})
    content = bytearray(path.read_bytes())
    content[-X.nbytes - 8] = 0  # the type of the numbers
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_hundreds_of_fields_are_columns(tmp_path):
    np.save(tmp_path / "x.npy", np.ones(2, [(f"channel_{k}", "f8") for k in range(500)]))
    table = read_table(tmp_path / "x.npy")
    assert (table.values.shape, table.names[-1]) == ((2, 500), "channel_499")

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from spikeio.containers import load_workspace, open_workspace
from spikeio.errors import UnreadableError
from spikeio.matlab import LazyArray, to_matlab
from tests.strategies import assert_same


def test_what_scipy_writes(tmp_path):
    variables = {
        "matrix": np.arange(6.0).reshape(2, 3),
        "z": np.array([[complex(-0.0, np.inf)]]),
        "text": "µV",
        "empty": np.zeros((0, 3)),
        "sparse": scipy.sparse.csc_array([[0, 2.5, 0], [1j, 0, 0]]),
    }
    scipy.io.savemat(tmp_path / "a.mat", variables, format="4")
    got = load_workspace(tmp_path / "a.mat")
    assert got.container == "mat4"
    assert_same(got, to_matlab(variables).fields)


def test_big_endian_integers_are_doubles_as_in_matlab(tmp_path):
    (tmp_path / "a.mat").write_bytes(struct.pack(">5i2s2h", 1030, 1, 2, 0, 2, b"a", -1, 300))
    assert_same(load_workspace(tmp_path / "a.mat"), {"a": np.array([[-1.0, 300]])})


def test_a_large_matrix_is_read_on_demand(tmp_path):
    numbers = (np.arange(5_000_000) % 251).astype("u1")[None]
    scipy.io.savemat(tmp_path / "a.mat", {"a": numbers}, format="4")
    with open_workspace(tmp_path / "a.mat") as workspace:
        assert isinstance(workspace["a"], LazyArray)
        assert np.array_equal(workspace["a"], numbers)


def test_a_cut_is_noticed(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": np.eye(2)}, format="4")
    data = (tmp_path / "a.mat").read_bytes()
    for length in [*range(20, len(data)), *range(len(data) + 1, 2 * len(data))]:
        (tmp_path / "a.mat").write_bytes((data * 2)[:length])
        with pytest.raises(UnreadableError, match=r"a\.mat is truncated"):
            load_workspace(tmp_path / "a.mat")


def test_a_name_needs_no_final_nul(tmp_path):
    (tmp_path / "a.mat").write_bytes(struct.pack("<5i1sd", 0, 1, 1, 0, 1, b"a", 2.5))
    assert_same(load_workspace(tmp_path / "a.mat"), {"a": np.array([[2.5]])})

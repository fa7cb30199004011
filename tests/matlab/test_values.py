import numpy as np
import pytest
import scipy.io
import scipy.sparse

import spikeio
from spikeio import SpikeioError
from spikeio.matlab import Cell, Char, Struct, Workspace, describe, location, manifest, replace_at, to_matlab


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (3, "1x1 double"),
        (True, "1x1 logical"),
        (2**63 + 1, "1x1 uint64"),
        (None, "0x0 double"),
        ("", "0x0 char"),
        ("a\U0001f600", "1x3 char"),
        (["a", 1], "1x2 cell"),
        (np.arange(3, dtype=">i2"), "1x3 int16"),
        (np.zeros((4, 32, 1), np.complex64), "4x32 complex single"),
        (np.array([["a"], ["b"]]), "2x1 cell"),
        (scipy.sparse.eye(2, dtype=bool), "2x2 sparse logical"),
    ],
)
def test_python_data_gets_matlabs_class_and_size(data, expected):
    assert describe(to_matlab(data)) == expected


@pytest.mark.parametrize("data", [{1, 2}, 2**64, np.zeros(2, np.float16), np.ma.array([1.0], mask=[True])])
def test_data_that_matlab_cannot_hold_is_refused_by_place(data):
    with pytest.raises(SpikeioError, match=r"cfg\.list\{2\} is"):
        to_matlab({"cfg": {"list": [0, data]}})


def test_a_dict_that_contains_itself_is_refused():
    loop = {}
    loop["previous"] = loop
    with pytest.raises(SpikeioError, match="contain itself"):
        to_matlab(loop)


def test_manifest():
    days = Struct.array((1, 2), {"n": [np.zeros((1, 1)), Char("x")]})
    assert manifest(to_matlab({"label": ["u1"], "z": np.zeros((2, 0), complex), "days": days})) == {
        "class": "struct",
        "size": [1, 1],
        "fields": {
            "label": {"class": "cell", "size": [1, 1], "cells": [{"class": "char", "size": [1, 2], "text": "u1"}]},
            "z": {"class": "double", "size": [2, 0], "complex": True},
            "days": {
                "class": "struct",
                "size": [1, 2],
                "fieldnames": ["n"],
                "elements": [
                    {"n": {"class": "double", "size": [1, 1]}},
                    {"n": {"class": "char", "size": [1, 1], "text": "x"}},
                ],
            },
        },
    }


def test_locations_are_matlab_expressions():
    days = Struct.array((1, 2), {"it's": [Cell([]), Cell([Char("a")])]})
    assert location({"rec": Struct({"day": days})}, ("rec", "day", 1, "it's", 0)) == "rec.day(2).('it''s'){1}"


def test_replacing_leaves_the_original_and_fills_a_struct_array():
    before = Workspace({"s": Struct.array((1, 2), {"a": [Char("x"), Char("y")]})}, global_names=["s"])
    after = replace_at(before, {("s", 1): Struct({"a": Char("z"), "b": Char("new")})})
    assert [describe(value) for value in after["s"].columns["b"]] == ["0x0 double", "1x3 char"]
    assert [value.text for value in before["s"].columns["a"]] == ["x", "y"]
    assert after.global_names == {"s"}


def test_a_loaded_struct_can_be_edited_and_saved(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"old": 1, "kept": 2}})
    variables = spikeio.load(tmp_path / "a.mat")
    variables["s"]["note"] = "new"
    del variables["s"]["old"]
    spikeio.save(tmp_path / "b.mat", variables)
    assert scipy.io.loadmat(tmp_path / "b.mat", simplify_cells=True)["s"] == {"kept": 2, "note": "new"}

"""Small hostile files, each opened by a process that has 1 GB of address space."""

import gzip
import os
import struct
import subprocess
import sys

import numpy as np
import pytest
from isal import isal_zlib

from spikeio.containers import load_workspace
from tests.containers.mat5 import building as m

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")

b = m.Builder()

OPEN_UNDER_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
from spikeio.containers import open_workspace
from spikeio.errors import UnreadableError
from spikeio.matlab import describe, flat
try:
    with open_workspace(sys.argv[1]) as workspace:
        print(describe(workspace["a"]), flat(workspace["a"], workspace["a"].size - 1))
except UnreadableError as error:
    print(error)
"""


def outcome(path):
    command = [sys.executable, "-c", OPEN_UNDER_CAP, path]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    assert not done.stderr
    return done.stdout


def repeated(start, piece, times):
    """A file whose one variable inflates to `start` and `times` pieces. The piece is compressed only once."""
    deflater = isal_zlib.compressobj(2, wbits=-15)
    first, each = (deflater.compress(part) + deflater.flush(isal_zlib.Z_FULL_FLUSH) for part in (start, piece))
    checksum = isal_zlib.adler32(start)
    for _ in range(times):
        checksum = isal_zlib.adler32(piece, checksum)
    data = b"\x78\x9c" + first + each * times + deflater.flush() + struct.pack(">I", checksum)
    return b.file(b.tag(15, len(data)) + data)


def nested(depth):
    data = b.row([1])
    for level in range(depth, 0, -1):
        data = b.array(m.CELL, (1, 1), data, name="a" * (level == 1))
    return b.file(b.packed(data))


def cells_of_cells(item):
    piece = b.array(m.CELL, (1, 9), item * 9) * 2500
    return repeated(b.array(m.CELL, (1, 2_500_000), name="a", extra=1000 * len(piece)), piece, 1000)


def octave_text(body):
    return f"# name: a\n# type: {body}".encode()


CELL_IN_TEXT = "cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n# type: "
HUGE = 2**31 - 1

HOSTILE = {
    "deep": (lambda: nested(1025), "1,024 levels"),
    "many cells": (lambda: b.file(b.array(m.CELL, (HUGE, 1), name="a")), "limit is 20,000,000"),
    "many small cells": (lambda: cells_of_cells(b.row([1])), "limit is 20,000,000"),
    "many unset cells": (lambda: cells_of_cells(b.unset), "limit is 20,000,000"),
    "comments": (lambda: octave_text("scalar\n1\n" + "# a comment\n" * 10_000), "no variable"),
    "cells not there": (lambda: b.file(b.packed(b.array(m.CELL, (10**7, 1), name="a"))), "more than is there"),
    "fieldless": (lambda: b.file(b.array(m.STRUCT, (HUGE, 9), b.fields(), name="a")), "limit is 20,000,000"),
    "dimensions": (lambda: b.file(b.array(m.CELL, (1,) * 100, name="a")), "limit is 32"),
    "vast empty": (lambda: b.file(b.array(m.CELL, (0, HUGE, HUGE), name="a")), "more than MATLAB can hold"),
    "data not there": (lambda: b.file(b.array(m.UINT8, (HUGE, 1), b.tag(2, HUGE), name="a")), "truncated"),
    "cannot inflate to it": (
        lambda: b.file(b.packed(b.array(m.UINT8, (HUGE, 1), b.tag(2, HUGE), name="a", extra=HUGE))),
        "cannot hold",
    ),
    "inflates past it": (lambda: repeated(b.row([1], name="a"), bytes(10**7), 200), "more than its size says"),
    "blanks": (lambda: b.file(b.array(m.CHAR, (HUGE, 1), b.tag(4, 0), name="a")), "holds 0 characters"),
    "v4": (lambda: struct.pack("<5i2s", 0, HUGE, HUGE, 0, 2, b"a"), "truncated"),
    "deep text": (lambda: octave_text(CELL_IN_TEXT * 1025 + "scalar\n1\n"), "1,024 levels"),
    "text not there": (lambda: octave_text("matrix\n# rows: 99999\n# columns: 99999\n1\n"), "truncated"),
    "range": (lambda: octave_text("range\n# base, limit, increment\n1 1e12 1\n"), "limit is 268,435,456"),
    "diagonal": (lambda: octave_text("diagonal matrix\n# rows: 1\n# columns: 9999999999\n1\n"), "268,435,456"),
    "sparse": (lambda: octave_text("sparse matrix\n# nnz: 0\n# rows: 1\n# columns: 9999999999\n"), "268,435,456"),
    "gzip": (lambda: gzip.compress(octave_text("scalar\n")) + gzip.compress(b"\n" * 10**7) * 200, "blank lines"),
}


@pytest.mark.parametrize("case", HOSTILE)
def test_a_file_past_a_limit_is_refused(tmp_path, case):
    make, words = HOSTILE[case]
    (tmp_path / "x.mat").write_bytes(make())
    message = outcome(tmp_path / "x.mat")
    assert "x.mat" in message and words in message


def test_honest_zeros_larger_than_memory_open(tmp_path):
    size = 1_200_000_000
    start = b.array(m.DOUBLE, (1, size // 8), b.tag(9, size), name="a", extra=size)
    (tmp_path / "x.mat").write_bytes(repeated(start, bytes(10**7), size // 10**7))
    assert outcome(tmp_path / "x.mat") == "1x150000000 double [0.]\n"


def test_numbers_that_look_like_unset_cells_are_not_counted(tmp_path):
    count = 21_000_000
    inner = b.array(m.UINT64, (1, count), b.tag(13, 8 * count), extra=8 * count)
    start = b.array(m.CELL, (1, 1), inner, name="a", extra=8 * count)
    (tmp_path / "x.mat").write_bytes(repeated(start, b.unset * 10**6, 21))
    assert (load_workspace(tmp_path / "x.mat")["a"][0] == 14).sum() == count


def test_values_at_the_limits_open(tmp_path):
    (tmp_path / "deep.mat").write_bytes(nested(1024))
    value = load_workspace(tmp_path / "deep.mat")["a"]
    for _ in range(1024):
        (value,) = value
    assert value.item() == 1
    piece = b.row([7]) * 10_000
    (tmp_path / "wide.mat").write_bytes(repeated(b.array(m.CELL, (1, 10**6), name="a", extra=64 * 10**6), piece, 100))
    assert np.array_equal(load_workspace(tmp_path / "wide.mat")["a"].items.rows, np.full((10**6, 1), 7))

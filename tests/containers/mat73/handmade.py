"""MAT 7.3 files made with h5py alone."""

from contextlib import contextmanager

import h5py
import numpy as np


@contextmanager
def mat_file(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def marked(node, matlab_class, **attributes):
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    for name, value in attributes.items():
        node.attrs[f"MATLAB_{name}"] = value
    return node


def array(parent, name, values, matlab_class="double", **storage):
    return marked(parent.create_dataset(name, data=np.asarray(values).T, **storage), matlab_class)


def cell(parent, name, nodes):
    return marked(parent.create_dataset(name, data=[[node.ref] for node in nodes], dtype=h5py.ref_dtype), "cell")


def field_list(*names):
    return np.fromiter((np.frombuffer(name.encode(), "S1") for name in names), h5py.vlen_dtype(np.dtype("S1")))

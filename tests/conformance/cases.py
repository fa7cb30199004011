"""Reads the language-neutral cases as docs/standard/conformance.md describes them."""

import json

import numpy as np

from spikeio.matlab import Cell, Char, Struct
from tests.conftest import ROOT

SCHEMAS = ROOT / "schemas"
CASES = {
    f"{path.parent.name}/{path.stem}": json.loads(path.read_bytes())
    for path in sorted(SCHEMAS.glob("conformance/*/*.json"))
}


def struct_of(case):
    return _value(case["manifest"], "", case["data"])


def _value(manifest, where, data):
    size = tuple(manifest["size"])
    if "fields" in manifest:
        return Struct({n: _value(m, f"{where}.{n}".lstrip("."), data) for n, m in manifest["fields"].items()})
    if "cells" in manifest:
        return Cell([_value(m, f"{where}{{{n}}}", data) for n, m in enumerate(manifest["cells"], 1)], size)
    if "text" in manifest:
        return Char(manifest["text"])
    numbers = [float(n) if isinstance(n, str) else n for n in data.get(where, [0] * int(np.prod(size)))]
    return np.array(numbers, complex if manifest.get("complex") else manifest["class"]).reshape(size, order="F")

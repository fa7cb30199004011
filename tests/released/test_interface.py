"""interface.json lists what programs may rely on. Entries are added to it, and never changed or removed."""

import inspect
import json
from importlib import import_module
from pathlib import Path

import typer.main

from spikeio.batch.config import known_codes
from spikeio.cli import application
from spikeio.validation.documents import schema_document, schema_names

PINNED = json.loads(Path(__file__).with_name("interface.json").read_text())
VALUES = ["Cell", "Char", "LazyArray", "MatObject", "Sparse", "Struct", "Workspace", "manifest", "to_matlab"]
RESULTS = {
    "spikeio.validation": ["DatasetReport", "FileReport", "Finding"],
    "spikeio.migration": ["Step", "Upgrade"],
    "spikeio.operations.upgrade": ["UpgradeResult"],
}


def arguments(function):
    """Positional ones carry their position, so that moving one counts as a change."""
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "*" if parameter.kind == parameter.KEYWORD_ONLY else position
        yield f"{place}:{parameter.name}" + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")


def python_names():
    modules = {name: import_module(name).__all__ for name in ("spikeio", "spikeio.bridges")}
    for module, names in (modules | RESULTS | {"spikeio.matlab": VALUES}).items():
        for name in names:
            thing = getattr(import_module(module), name)
            is_plain = not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception))
            members = [m for m in dir(thing) if m[0] != "_" and not hasattr(dict, m)] if inspect.isclass(thing) else []
            yield f"{module}.{name}", [] if is_plain else [*arguments(thing), *(f".{member}" for member in members)]


def interface():
    found = dict(python_names())
    for name, command in typer.main.get_command(application()).commands.items():
        kinds = [(parameter.param_type_name, parameter.opts) for parameter in command.params]
        found[f"spikeio {name}"] = [flag for kind, flags in kinds if kind == "option" for flag in flags]
    report = schema_document("report")
    found["report"] = [key for part in (report, *report["$defs"].values()) for key in part["properties"]]
    found["codes"] = [f"{info.code}:{info.severity}" for info in known_codes(()).values()]
    found["checks"] = schema_document("keywords")["$defs"]["rule"]["properties"]["check"]["enum"]
    return found | {"schemas": list(schema_names())}


def entries(listing):
    return {(name, entry) for name, listed in listing.items() for entry in [None, *listed]}


def test_nothing_that_was_promised_is_gone():
    assert entries(PINNED) - entries(interface()) == set()


def test_whatever_is_new_has_been_added_to_the_promise():
    assert entries(interface()) - entries(PINNED) == set()

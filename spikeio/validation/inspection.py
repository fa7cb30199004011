"""One struct held against schemas: structure, then axes, then rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spikeio.matlab import Struct, ValuePath, location
from spikeio.matlab.manifests import LazyManifest
from spikeio.validation.axes import solve
from spikeio.validation.checks import run_rule
from spikeio.validation.checks.subject import Context
from spikeio.validation.codes import code_of
from spikeio.validation.explanations import explained
from spikeio.validation.faults import Fault
from spikeio.validation.registry import FormatSchema
from spikeio.validation.structure import Structure, structure_of


class Inspection:
    """Remembers the work that schemas share, so that trying five versions reads the data once."""

    def __init__(self, struct: Struct, file_name: str | None = None) -> None:
        self.struct = struct
        self._manifest = LazyManifest(struct)
        self._file_name = file_name
        self._parts: dict[int, Structure] = {}
        self._contexts: dict[object, Context] = {}
        self._rule_faults: dict[tuple[int, int], list[Fault]] = {}

    def structure(self, schemas: Sequence[FormatSchema]) -> Structure:
        parts = {id(part): part for schema in schemas for part in schema.parts}
        for key in parts.keys() - self._parts.keys():
            self._parts[key] = structure_of(parts[key], self._manifest)
        return sum((self._parts[key] for key in parts), Structure())

    def context(self, structure: Structure) -> Context:
        """The sound values and the lengths of the axes. Reads no bulk data."""
        # A missing or misplaced field leaves the other values as sound as they were.
        failures = [failure for failure in structure.failures if failure.paths[0] and not failure.is_about_presence]
        naming = [declaration for declaration in structure.rules if declaration.argument["check"] == "axes"]
        key = (*failures, None, *structure.axes, None, *naming)
        if key not in self._contexts:
            context = Context(self.struct, self._file_name, {path for failure in failures for path in failure.paths})
            codes = {declaration.argument["axis"]: code_of(declaration.argument) for declaration in naming}
            self._contexts[key] = replace(context, axes=solve(structure.axes, context.sound_value, codes, self._name))
        return self._contexts[key]

    def faults(self, schemas: Sequence[FormatSchema]) -> list[Fault]:
        structure = self.structure(schemas)
        context = self.context(structure)
        faults = explained(structure.failures, self.struct, schemas) + context.axes.faults
        for declaration in structure.rules:
            key = id(declaration), id(context)
            if key not in self._rule_faults:
                with np.errstate(all="ignore"):
                    self._rule_faults[key] = run_rule(declaration, context)
            faults += self._rule_faults[key]
        return faults

    def _name(self, path: ValuePath) -> str:
        return location(self.struct.fields, path)

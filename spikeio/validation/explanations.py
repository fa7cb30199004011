"""Failures of JSON Schema's own keywords, put in MATLAB's terms."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from spikeio.matlab import Struct, Value, ValuePath, describe, value_at
from spikeio.validation import codes
from spikeio.validation.faults import Fault, shown
from spikeio.validation.likeness import sight_of
from spikeio.validation.registry import FormatSchema
from spikeio.validation.structure import Failure
from spikeio.wording import listed, suggestion, with_article

_CODES = {
    "class": codes.WRONG_CLASS,
    "complex": codes.WRONG_CLASS,
    "sparse": codes.WRONG_CLASS,
    "object": codes.WRONG_CLASS,
    "size": codes.WRONG_SIZE,
    "cells": codes.WRONG_SIZE,
}
_DEMANDS = {
    "minimum": "at least {}",
    "maximum": "at most {}",
    "exclusiveMinimum": "more than {}",
    "exclusiveMaximum": "less than {}",
    "multipleOf": "a multiple of {}",
    "minItems": "at least {} entries long",
    "maxItems": "at most {} entries long",
    "minLength": "at least {} characters long",
    "maxLength": "at most {} characters long",
    "pattern": "of the form {}",
}


def explained(failures: list[Failure], struct: Struct, schemas: Sequence[FormatSchema]) -> list[Fault]:
    """One fault a value. The class comes first: the size of a value of the wrong class says nothing more."""
    faults: dict[ValuePath, Fault] = {}
    fields = struct.fields
    for failure in sorted(failures, key=lambda failure: failure.aspect != "class"):
        for path in failure.paths:
            for fault in _faults(failure, path, value_at(fields, path), schemas):
                faults.setdefault(fault.path, fault)
    return list(faults.values())


def _faults(failure: Failure, path: ValuePath, value: Value, schemas: Sequence[FormatSchema]) -> Iterator[Fault]:
    if failure.is_about_presence and failure.aspect == "fields" and isinstance(value, Struct):
        for name, message in _missing(value, failure.error.validator_value):
            near = suggestion(name, [other for other in value if all(other not in s.fields for s in schemas)])
            hint = near.replace("Did you mean", "Is it misspelled as").strip() or codes.MISSING_FIELD.hint
            info = _described(replace(codes.MISSING_FIELD, hint=hint), (*path, name), schemas)
            yield Fault(_named(failure, info), (*path, name), message)
    elif failure.is_about_presence:
        asked = " with ".join(s.name if s.is_profile else f"{s.format} {s.version}" for s in schemas)
        yield Fault(_named(failure, codes.FIELD_NOT_ALLOWED), path, f"does not belong in {asked}")
    else:
        fallback = codes.WRONG_VALUE if failure.aspect else _code_by_content(failure)
        info = _described(_CODES.get(failure.aspect or "", fallback), path, schemas)
        found = with_article(describe(value)) if failure.aspect == "size" else shown(value)
        yield Fault(_named(failure, info), path, f"is {found}, but {_demand(failure)}")


def _missing(struct: Struct, required: Any) -> Iterator[tuple[str, str]]:
    if isinstance(required, list):
        yield from ((name, "is missing") for name in required if name not in struct)
        return
    for cause in (cause for cause in required if cause in struct):
        yield from ((name, f"is missing, and must come with {cause}") for name in required[cause] if name not in struct)


def _code_by_content(failure: Failure) -> codes.CodeInfo:
    """For a keyword that judged the whole value: about its size if the schema looked at nothing else."""
    names = sight_of(failure.trail[-1]).names
    if names == frozenset(["size"]):
        return codes.WRONG_SIZE
    return codes.WRONG_CLASS if names and "class" in names else codes.WRONG_VALUE


def _named(failure: Failure, otherwise: codes.CodeInfo) -> codes.CodeInfo:
    rules = (rule for schema in reversed(failure.trail) for rule in schema.get("x-rules", ()))
    return next((codes.code_of(rule) for rule in rules if rule["check"] == "structure"), otherwise)


def _described(info: codes.CodeInfo, path: ValuePath, schemas: Sequence[FormatSchema]) -> codes.CodeInfo:
    description = next(filter(None, (schema.fields.get(str(path[0])) for schema in schemas if path)), None)
    return replace(info, hint=f"{info.hint} {path[0]}: {description}") if description else info


def _demand(failure: Failure) -> str:
    # The title of a whole schema file is its name, not a demand.
    titled = [schema for schema in failure.trail if "title" in schema]
    if titled and failure.paths[0]:
        return f"must be {titled[-1]['title']}"
    error: Any = failure.error
    subject = f"its {failure.aspect}" if failure.aspect else "it"
    if failure.aspect == "size" and isinstance(error.path[-1], int):
        subject = f"its dimension {error.path[-1] + 1}"
    if error.validator in ("const", "enum"):
        allowed = error.validator_value if error.validator == "enum" else [error.validator_value]
        return f"{subject} must be {listed([_quoted(choice) for choice in allowed], 'or')}"
    if error.validator in _DEMANDS:
        return f"{subject} must be {_DEMANDS[error.validator].format(error.validator_value)}"
    if failure.aspect in ("complex", "sparse", "object"):
        return f"it must not be {failure.aspect}"
    return f"{subject} is not what the schema asks for"


def _quoted(choice: object) -> str:
    if isinstance(choice, list):
        return "x".join(map(str, choice))
    return f"'{choice}'" if isinstance(choice, str) else json.dumps(choice)

"""Every code that a finding can have: those of the schemas' rules, and those of JSON Schema's own keywords."""

from __future__ import annotations

from dataclasses import dataclass, replace

from spikeio.validation.documents import subschemas
from spikeio.validation.findings import Severity
from spikeio.validation.registry import SchemaFiles, lab_schemas, standard_schemas
from spikeio.validation.structure import Rule


@dataclass(frozen=True)
class CodeInfo:
    code: str
    severity: Severity
    summary: str
    hint: str
    # Empty for a code that any format can give.
    formats: tuple[str, ...] = ()


MISSING_FIELD = CodeInfo("missing-field", "error", "A field that must be there is missing.", "Add the field.")
FIELD_NOT_ALLOWED = CodeInfo(
    "field-not-allowed",
    "error",
    "A field does not belong in the version or schema that was asked for.",
    "spikeio upgrade moves a struct to another version. Otherwise, remove the field with rmfield.",
)
WRONG_CLASS = CodeInfo(
    "wrong-class", "error", "A value is of the wrong MATLAB class.", "Convert it, or save the intended value."
)
WRONG_SIZE = CodeInfo("wrong-size", "error", "A value has the wrong shape.", "Reshape it, or save the intended value.")
WRONG_VALUE = CodeInfo(
    "wrong-value", "error", "A text or other value is not one that the schema allows.", "Set it to an allowed value."
)
LENGTH_MISMATCH = CodeInfo(
    "length-mismatch",
    "error",
    "Two dimensions that the schema gives the same name differ in length.",
    "Apply every selection to all fields that share this dimension.",
)
STRUCTURAL = (MISSING_FIELD, FIELD_NOT_ALLOWED, WRONG_CLASS, WRONG_SIZE, WRONG_VALUE, LENGTH_MISMATCH)


def code_of(rule: Rule) -> CodeInfo:
    """A rule's code, with plain words for what a lab's rule leaves out."""
    summary = rule.get("summary", f"A value fails the schema's '{rule['check']}' check.")
    hint = rule.get("hint", "Correct the value so that it meets this rule of the schema.")
    return CodeInfo(rule["code"], rule.get("severity", "error"), summary, hint)


def catalogue(schemas: SchemaFiles = ()) -> dict[str, CodeInfo]:
    """All codes, with those of a lab's schema files."""
    codes: dict[str, CodeInfo] = {}
    for schema in sorted((*standard_schemas(), *lab_schemas(schemas)), key=lambda schema: schema.is_profile):
        owner = schema.name if schema.is_profile else str(schema.format)
        for rule in (rule for inner in subschemas(schema.root) for rule in inner.get("x-rules", ())):
            info = codes.get(rule["code"]) or code_of(rule)
            if owner not in info.formats and schema.format not in info.formats:
                codes[info.code] = replace(info, formats=(*info.formats, owner))
    return dict(sorted((codes | {info.code: info for info in STRUCTURAL}).items()))

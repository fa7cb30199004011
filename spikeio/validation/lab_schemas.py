"""Checks a lab's own schema before it is used, since a mistyped rule would otherwise check nothing."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from spikeio.errors import SpikeioError
from spikeio.validation.documents import SCHEMA_FOLDER, Linker, Schema, schema_document, subschemas
from spikeio.wording import listed, suggestion

_KEYWORDS = ("x-axes", "x-rules")
_SEE = "`spikeio schema keywords` shows what is allowed."


class LabLinker(Linker):
    def document(self, path: Path) -> Schema:
        is_new = path not in self.documents and path.parent != SCHEMA_FOLDER
        document = super().document(path)
        if is_new:
            meta = Draft202012Validator(
                Draft202012Validator.META_SCHEMA, format_checker=Draft202012Validator.FORMAT_CHECKER
            )
            if error := best_match(meta.iter_errors(document)):
                raise SpikeioError(
                    f"{path}: at {error.json_path}, {json.dumps(error.instance)[:60]} is not allowed by "
                    "JSON Schema draft 2020-12. Correct it there."
                )
        return document


def check_linked(root: Schema, path: Path) -> None:
    keywords = schema_document("keywords")
    for schema in subschemas(root):
        for problem in _problems(schema, keywords):
            raise SpikeioError(f"{path}: {problem}")
    on_manifest = root.get("properties", {}).keys() | set(root.get("required", ()))
    if strangers := sorted(on_manifest - schema_document("manifest")["properties"].keys()):
        raise SpikeioError(
            f"{path}: '{strangers[0]}' is not part of a manifest. A struct's fields go one level down: "
            '{"properties": {"fields": {"required": [...], "properties": {...}}}}.'
        )


def _problems(schema: Schema, keywords: Schema) -> Iterator[str]:
    if _applies_itself(schema):
        yield "a $ref leads back to itself, so checking would never end. Remove it."
    for key in schema:
        if key not in _KEYWORDS and re.fullmatch("x[-_]?(axis|axes|rules?)", key, re.IGNORECASE):
            yield f"'{key}' is not a keyword.{suggestion(key.lower(), _KEYWORDS)}"
    if "x-axes" in schema and not Draft202012Validator(keywords["properties"]["x-axes"]).is_valid(schema["x-axes"]):
        yield f'x-axes is {json.dumps(schema["x-axes"])}, but must be a list of names, such as ["spike"]. {_SEE}'
    rules = schema.get("x-rules", [])
    if not isinstance(rules, list) or not all(isinstance(rule, dict) for rule in rules):
        yield 'x-rules must be a list of objects, such as [{"check": "finite", "code": "my-code"}].'
    for rule in rules:
        yield from _rule_problems(rule, keywords["$defs"])


def _rule_problems(rule: dict[str, Any], definitions: Schema) -> Iterator[str]:
    checks = definitions["rule"]["properties"]["check"]["enum"]
    check = rule.get("check")
    if check not in checks:
        wrong = f"names the unknown check '{check}'.{suggestion(str(check), checks)}" if check else "has no 'check'."
        yield f"a rule in x-rules {wrong} The checks are {listed(checks, most=99)}."
    allowed = definitions["rule"]["properties"] | definitions[str(check)].get("properties", {})
    for name, argument in rule.items():
        if name not in allowed:
            yield f"the check '{check}' takes no '{name}'.{suggestion(name, allowed)} {_SEE}"
        if not Draft202012Validator(allowed[name]).is_valid(argument):
            yield f"'{name}' of the check '{check}' cannot be {json.dumps(argument)}. {allowed[name]['description']}"
    for name in definitions["rule"]["required"] + definitions[str(check)].get("required", []):
        if name not in rule:
            yield f"the check '{check}' needs '{name}'. {allowed[name]['description']}"
    if "pattern" in rule:
        try:
            groups = re.compile(rule["pattern"]).groups
        except re.error as error:
            yield f"the pattern of the check '{check}' is not a regular expression ({error})."
        if any(isinstance(length, dict) and length["group"] > groups for length in rule["size"]):
            yield f"the check '{check}' uses a group that its pattern does not have."


def _applies_itself(schema: Schema) -> bool:
    """Whether `schema` comes up again for the same value, without a step into a field or a cell."""
    pending, seen = [schema], set()
    while pending:
        current = pending.pop()
        inner = [branch for keyword in ("allOf", "anyOf", "oneOf") for branch in current.get(keyword, ())]
        inner += [current[keyword] for keyword in ("not", "if", "then", "else") if keyword in current]
        for child in (*inner, *current.get("dependentSchemas", {}).values()):
            if child is schema:
                return True
            if id(child) not in seen:
                seen.add(id(child))
                pending.append(child)
    return False

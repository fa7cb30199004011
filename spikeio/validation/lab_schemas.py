"""Checks a lab's own schema before it is used, since a mistyped rule would otherwise check nothing."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from spikeio.errors import SpikeioError
from spikeio.validation.axes import parse_axis
from spikeio.validation.checks.numbers import BOUNDS
from spikeio.validation.documents import SCHEMA_FOLDER, Linker, Schema, schema_document, subschemas
from spikeio.wording import listed, suggestion

_KEYWORDS = ("x-axes", "x-rules")
_STOCK_KEYWORDS = (*Draft202012Validator.VALIDATORS, "then", "else", "minContains", "maxContains")
# How alike two words must be for one to count as a slip for the other. Any other unknown word is the lab's own.
_SLIP = 0.8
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
    for problem in (*_strangers(root), *_lone_axes(root)):
        raise SpikeioError(f"{path}: {problem}")


def _strangers(root: Schema) -> Iterator[str]:
    """Keys that no manifest has, in the schema of the data set or of any field or cell inside it."""
    keys = schema_document("manifest")["properties"]
    pending, seen = [(root, "value")], set()
    while pending:
        schema, level = pending.pop()
        if (id(schema), level) in seen:
            continue
        seen.add((id(schema), level))
        pending += [(inner, level) for inner in _on_same_value(schema)]
        properties = schema.get("properties", {})
        if level == "fields":
            pending += [(inner, "value") for inner in properties.values()]
        elif level == "cells":
            pending += [(schema[keyword], "value") for keyword in ("items", "contains") if keyword in schema]
        else:
            pending += [(properties[key], key) for key in ("fields", "cells") if key in properties]
            for key in sorted({*properties, *schema.get("required", ())} - keys.keys()):
                yield (
                    f"'{key}' is not part of a manifest.{suggestion(key, keys)} A struct's fields go one level down: "
                    '{"properties": {"fields": {"required": [...], "properties": {...}}}}.'
                )


def _lone_axes(root: Schema) -> Iterator[str]:
    uses = Counter(parse_axis(text).name for inner in subschemas(root) for text in inner.get("x-axes", ()) if text)
    for name, count in uses.items():
        close = get_close_matches(name.lower(), [other for other in uses if uses[other] > 1], 1, _SLIP)
        if count == 1 and close:
            yield f"no other value has the axis '{name}', so it would check nothing. Did you mean '{close[0]}'?"


def _problems(schema: Schema, keywords: Schema) -> Iterator[str]:
    if _applies_itself(schema):
        yield "a $ref leads back to itself, so checking would never end. Remove it."
    for key in schema:
        if key not in _KEYWORDS and re.fullmatch("x[-_]?(axis|axes|rules?)", key, re.IGNORECASE):
            yield f"'{key}' is not a keyword.{suggestion(key.lower(), _KEYWORDS)}"
        if key not in _STOCK_KEYWORDS and (close := get_close_matches(key, _STOCK_KEYWORDS, 1, _SLIP)):
            yield f"'{key}' is not a keyword. Did you mean '{close[0]}'?"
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
            choices = allowed[name].get("enum")
            remedy = f"Choose {listed(choices, 'or')}." if choices else allowed[name]["description"]
            yield f"'{name}' of the check '{check}' cannot be {json.dumps(argument)}. {remedy}"
    for name in definitions["rule"]["required"] + definitions[str(check)].get("required", []):
        if name not in rule:
            yield f"the check '{check}' needs '{name}'. {allowed[name]['description']}"
    if check == "range" and not BOUNDS.keys() & rule.keys():
        yield f"the check 'range' needs {listed(list(BOUNDS), 'or')}."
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
        for child in _on_same_value(pending.pop()):
            if child is schema:
                return True
            if id(child) not in seen:
                seen.add(id(child))
                pending.append(child)
    return False


def _on_same_value(schema: Schema) -> list[Schema]:
    inner = [branch for keyword in ("allOf", "anyOf", "oneOf") for branch in schema.get(keyword, ())]
    inner += [schema[keyword] for keyword in ("not", "if", "then", "else") if keyword in schema]
    return [*inner, *schema.get("dependentSchemas", {}).values()]

"""The JSON Schema of scenario files, for completion and checks in editors."""

from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from .base import Scenario
from .faults import KINDS
from .own_methods import installed_methods
from .reading.document import mappings


def json_schema(schemes: Mapping[str, type[Scenario]]) -> dict[str, Any]:
    """One schema for all schemes: the value of `scheme` chooses the rest."""
    references, shared = models_json_schema([(model, "validation") for model in schemes.values()])
    for _, part in list(mappings(shared)):
        _allow_what_the_loader_allows(part)
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "Gridlet scenario",
        "type": "object",
        "required": ["scheme"],
        "properties": {"scheme": {"enum": list(schemes)}},
        "allOf": [
            {
                "if": {"required": ["scheme"], "properties": {"scheme": {"const": name}}},
                "then": references[model, "validation"],
            }
            for name, model in schemes.items()
        ],
        **shared,
    }


def _allow_what_the_loader_allows(part: dict[str, Any]) -> None:
    if part.get("format") == "date-time":
        # That format demands seconds and an offset.
        del part["format"]
    properties = part.get("properties", {})
    if "faults" in properties:
        as_text = {"type": "string", "pattern": f"^({'|'.join(KINDS)})( |$)"}
        properties["faults"]["items"] = {"anyOf": [properties["faults"]["items"], as_text]}
    if "scheme" in properties and "method" in properties:
        # A user's method has a name of its own, and tuning keys that only its code knows.
        installed = [{"const": name} for name in installed_methods(properties["scheme"].get("const", ""))]
        known, tuning = {"properties": {"method": dict(properties["method"])}}, properties["tuning"]
        properties["method"] = {"anyOf": [properties["method"], {"type": "string", "pattern": ":"}, *installed]}
        properties["tuning"] = {"type": "object"}
        part |= {"if": known, "then": {"properties": {"tuning": tuning}}}
    if "feeder" in properties:
        imported = {"type": "object", "required": ["file"], "properties": {"file": {"type": "string"}, "profiles": {}}}
        properties["feeder"] = {"anyOf": [properties["feeder"], imported]}

"""The JSON schema of a study file, with which editors complete and check it."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from pevframe.foundation.options import Options
from pevframe.inputs import DataFile
from pevframe.plugin import Plugin
from pevframe.plugin.registry import headline, options_class
from pevframe.study.layout import StudyFile


class _ForFiles(GenerateJsonSchema):
    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> dict[str, Any]:
        """A type that only Python can supply, such as a DataFrame, is left unchecked."""
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: Any) -> dict[str, Any]:
        """A number is taken as text, as in `bus: 59`."""
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def datetime_schema(self, schema: Any) -> dict[str, Any]:
        """JSON's date-time format would flag a time without seconds or an offset."""
        return {"type": "string"}

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        """Such a validator expands a shorthand, as in `reserve: true`, which only it can judge."""
        full = super().function_before_schema(schema)
        if schema["schema"]["type"] == "model-fields":
            return full
        return {"anyOf": [full, {"type": ["boolean", "number", "string"]}]}


def study_schema(plugins: Mapping[str, type[Plugin]]) -> dict[str, Any]:
    """The schema of a study that may use any of `plugins`."""
    models = {name: options_class(plugin) for name, plugin in plugins.items()}
    distinct: list[type[Options]] = [StudyFile, *dict.fromkeys(models.values())]
    references, document = models_json_schema(
        [(model, "validation") for model in distinct],
        schema_generator=_ForFiles,
    )
    # Each table and series spells out a data file's options. One definition serves them all.
    data_file = DataFile.model_json_schema()
    definitions = _by_reference(document["$defs"], data_file, "DataFileKeys")
    definitions["DataFileKeys"] = data_file
    study = definitions.pop(references[StudyFile, "validation"]["$ref"].rpartition("/")[2])
    study["properties"]["plugins"]["properties"] = {
        name: {
            "description": headline(plugins[name]),
            "anyOf": [references[model, "validation"], {"type": ["boolean", "null"]}],
        }
        for name, model in models.items()
    }
    return _strict_json(
        {
            "$schema": GenerateJsonSchema.schema_dialect,
            **study,
            "title": "pevframe study",
            # A local plugin may have any name, so unknown names are flagged only without them.
            "if": {"required": ["local_plugins"]},
            "else": {"properties": {"plugins": {"propertyNames": {"enum": list(models)}}}},
            "$defs": definitions,
        }
    )


def _by_reference(value: Any, part: dict[str, Any], name: str) -> Any:
    """With a reference to the definition `name` wherever `part` stands."""
    if value == part:
        return {"$ref": f"#/$defs/{name}"}
    if isinstance(value, dict):
        return {key: _by_reference(item, part, name) for key, item in value.items()}
    if isinstance(value, list):
        return [_by_reference(item, part, name) for item in value]
    return value


def _strict_json(value: Any) -> Any:
    """Without the infinite defaults and bounds that JSON cannot spell."""
    if isinstance(value, dict):
        return {key: _strict_json(item) for key, item in value.items() if _finite(item)}
    if isinstance(value, list):
        return [_strict_json(item) for item in value if _finite(item)]
    return value


def _finite(value: Any) -> bool:
    return not isinstance(value, float) or math.isfinite(value)

"""A JSON file that lists records, as the APIs of charging networks and markets give them."""

import json
from typing import Any

from pevframe.foundation.errors import InputError

_USUAL_KEYS = ("_items", "items", "records", "results", "data")


def read_records(text: str, origin: str) -> tuple[list[dict[str, Any]], str]:
    """The records with their nested fields empty, and as a title the text beside them."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        problem = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"{origin} cannot be read as JSON: {problem}. Export it again.") from None
    title = ""
    if isinstance(content, dict):
        title = "\n".join(f"{key}: {x}" for key, x in content.items() if isinstance(x, str))
        lists = {key: value for key, value in content.items() if isinstance(value, list)}
        keys = [key for key in _USUAL_KEYS if key in lists] or list(lists)
        content = lists[keys[0]] if len(keys) == 1 else None
    if not isinstance(content, list) or not all(isinstance(each, dict) for each in content):
        raise InputError(
            f"{origin} must hold a list of records, alone or under one key such as '_items'."
        )
    records = [
        {key: None if isinstance(value, list | dict) else value for key, value in each.items()}
        for each in content
    ]
    return records, title

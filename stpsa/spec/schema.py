"""The JSON Schema of the model file. It is for editors: the reader does its own checking."""

import json
from importlib.resources import files
from typing import Any

from stpsa.spec.families import FAMILIES


def model_schema() -> dict[str, Any]:
    """model.schema.json, completed with the names of the distribution families."""
    schema = json.loads(files("stpsa").joinpath("model.schema.json").read_bytes())
    *others, last = FAMILIES
    dist = schema["definitions"]["parameter"]["properties"]["dist"]
    dist["description"] = dist["description"].replace("A family", f"{', '.join(others)} or {last}")
    dist["pattern"] = dist["pattern"].replace(r"\w+", "|".join(FAMILIES))
    return dict(schema)

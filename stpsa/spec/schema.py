"""The JSON Schema of the model file. It is for editors: the reader does its own checking."""

import json
from importlib.resources import files
from typing import Any


def model_schema() -> dict[str, Any]:
    return dict(json.loads(files("stpsa").joinpath("model.schema.json").read_bytes()))

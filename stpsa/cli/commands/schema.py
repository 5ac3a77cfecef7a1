"""The command schema."""

from stpsa.cli.options import Json
from stpsa.cli.terminal import print_json


def schema(json: Json = False) -> None:
    """Print the JSON Schema of the model file, for an editor. --json changes nothing."""
    from stpsa.spec.schema import model_schema

    print_json(model_schema())

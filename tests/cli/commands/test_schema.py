import json

from stpsa.spec.schema import model_schema


def test_schema_prints_the_schema_of_the_model_file(cli):
    assert json.loads(cli("schema").out) == model_schema()

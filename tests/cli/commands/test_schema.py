import json

from tests.support import ROOT


def test_schema_prints_the_shipped_file(cli):
    shipped = (ROOT / "stpsa" / "model.schema.json").read_bytes()
    assert json.loads(cli("schema").out) == json.loads(shipped)

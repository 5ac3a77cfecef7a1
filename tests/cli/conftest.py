import json
import warnings
from types import SimpleNamespace

import pytest

from stpsa.cli.app import main


@pytest.fixture
def cli(capsys):
    def run(*words, status=0):
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        document = (
            json.loads(out, parse_constant=pytest.fail) if "--json" in words and out else None
        )
        return SimpleNamespace(out=out, err=err, json=document)

    return run

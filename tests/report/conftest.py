import json

import pytest

from stpsa.model import load

AWKWARD = ("<b>", "_x", "$5 a_b$", "=1+1", "手術 / é")


@pytest.fixture(scope="session")
def make_model(tmp_path_factory):
    """An illustrative sequence of states, in which each further strategy slows it at a cost."""

    def make(strategies=AWKWARD[:3], states=2, **changes):
        names = [f"State {k}" for k in range(states)]
        accrue = {"cost": "price", "qaly": "quality"}
        accrue = {name: accrue[name] for name in changes.get("outcomes", accrue)}
        document = {
            "name": "<script>A & B</script>",
            "outcomes": {"cost": {}, "qaly": {}},
            "willingness_to_pay": 2000,
            "parameters": {"speed": "gamma(mean=0.5, sd=0.1)", "quality": 0.8, "price": 100},
            "start": names[0],
            "strategies": {
                name: {"set": {"speed": f"speed / {1 + k}", "price": 100 + 300 * k}}
                for k, name in enumerate(strategies)
            },
            "nodes": {
                **{
                    name: {"accrue": accrue, "rates": {target: "speed"}}
                    for name, target in zip(names, [*names[1:], "Dead"], strict=True)
                },
                "Dead": {},
            },
        } | changes
        path = tmp_path_factory.mktemp("model") / "model.yaml"
        path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
        return load(path)

    return make


@pytest.fixture(scope="session")
def awkward():
    return AWKWARD

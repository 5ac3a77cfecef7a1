"""The tree of the package is the one that docs/architecture.md describes."""

import ast
import re

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "stpsa"
FOLDERS = sorted(init.parent for init in PACKAGE.rglob("__init__.py"))


def test_the_table_of_layers_names_every_package_and_its_folders():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.split("## Layers")[1].split("## ")[0]
    stated = {
        layer: set(re.findall(r"`(\w+)`", cells[3]))
        for cells in (row.split("|") for row in table.splitlines() if row.startswith("| ["))
        for layer in re.findall(r"`(\w+)`", cells[1])
    }
    modules = {module.stem: set() for module in PACKAGE.glob("[!_]*.py")}
    packages = {
        folder.name: {inner.name for inner in FOLDERS if inner.parent == folder}
        for folder in FOLDERS
        if folder.parent == PACKAGE
    }
    assert stated == modules | packages


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(ROOT)))
def test_a_folder_is_small_and_says_what_it_may_import(folder):
    assert len(list(folder.glob("*.py"))) <= 20
    source = (folder / "__init__.py").read_text(encoding="utf-8")
    assert "import" in ast.get_docstring(ast.parse(source)).lower()

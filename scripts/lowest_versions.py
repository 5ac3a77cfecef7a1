"""Print the lowest version of each dependency that pyproject.toml allows, as pins for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["symbolic"]):
    if not (found := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)(?:,.*)?", requirement)):
        sys.exit(f"'{requirement}' has no lower bound to test. Write it as name>=version.")
    print(f"{found[1]}=={found[2]}")

"""Print the oldest releases that pyproject.toml allows, as requirements for pip.

Name the extras to list, or "core" for the required dependencies.
"""

import re
import sys
from pathlib import Path

import tomllib

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
groups = {"core": project["dependencies"], **project["optional-dependencies"]}
for group in sys.argv[1:]:
    for requirement in groups[group]:
        if not requirement.startswith("sknetpop"):
            print(re.sub(r">=([\d.]+)", r"==\1", requirement))

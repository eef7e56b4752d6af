"""Fail unless each dependency is installed at the lower bound that we declare for it.

A bound that another package overrides can never be tested, and so is not known to hold.
"""

import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

pyproject = Path(__file__).parents[1] / "pyproject.toml"
project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
declared = (
    project["dependencies"] + extras["video"] + extras["cluster"] + extras["formats"]
)
untested = [
    f"{requirement} is declared, but {version(requirement.name)} is installed"
    for requirement in map(Requirement, declared)
    for bound in requirement.specifier
    if bound.operator == ">="
    and Version(bound.version) != Version(version(requirement.name))
]
sys.exit("\n".join(untested) or 0)

"""Print each dependency in pyproject.toml, pinned to the oldest version that it allows."""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

settings = Path(__file__).parents[1] / "pyproject.toml"
for line in tomllib.loads(settings.read_text(encoding="utf-8"))["project"]["dependencies"]:
    requirement = Requirement(line)
    oldest = [each.version for each in requirement.specifier if each.operator == ">="]
    if len(oldest) != 1:
        sys.exit(f"Give {requirement.name} one lower bound, with >=.")
    print(f"{requirement.name}=={oldest[0]}")

"""Prints, as constraints for pip, the lowest version that pyproject.toml allows of each package."""

import re
import sys
import tomllib
from pathlib import Path

FOR_DEVELOPERS = ("test", "dev")


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    requirements = project["dependencies"]
    for extra, more in project["optional-dependencies"].items():
        if extra not in FOR_DEVELOPERS:
            requirements += more
    for requirement in requirements:
        found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
        if not found:
            sys.exit(f"pyproject.toml: '{requirement}' has no lower bound. Write NAME>=VERSION.")
        print(f"{found[1]}=={found[2]}")


if __name__ == "__main__":
    main()

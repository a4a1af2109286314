"""Print the libraries that the project needs with these extras, as in `excel,matpower`."""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]


def requirements(extras: str) -> Iterator[str]:
    for extra in filter(None, map(str.strip, extras.split(","))):
        if extra not in PROJECT["optional-dependencies"]:
            sys.exit(f"EXTRAS: nosepoint has no extra named {extra}")
        for entry in PROJECT["optional-dependencies"][extra]:
            own = re.fullmatch(r"nosepoint\[(.*)\]", entry)
            yield from requirements(own[1]) if own else [entry]


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *requirements(sys.argv[1]), sep="\n")

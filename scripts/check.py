"""Lint everything, check the import rules and type-check the source.

Arguments narrow mypy: `-p nosepoint.grid`.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(tool: str, *arguments: str) -> bool:
    return subprocess.call([Path(sys.executable).with_name(tool), *arguments], cwd=ROOT) == 0


def main() -> int:
    if not (ROOT / "nosepoint" / "agents").is_dir():
        sys.exit("The checks follow the links in nosepoint/: git clone -c core.symlinks=true")
    passed = [
        run("ruff", "check", "."),
        run("ruff", "format", "--check", "."),
        run("lint-imports", "--no-cache"),
        run("mypy", *(sys.argv[1:] or ["-p", "nosepoint"])),
    ]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())

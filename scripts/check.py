"""Lint everything, check the import rules and type-check the source.

Arguments narrow mypy: `-p nosepoint.grid`.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(tool: str, *arguments: str) -> bool:
    return subprocess.call([Path(sys.executable).with_name(tool), *arguments], cwd=ROOT) == 0


def main() -> None:
    if not (ROOT / "nosepoint" / "agents").is_dir():
        sys.exit("The checks follow the links in nosepoint/: git clone -c core.symlinks=true")
    passed = {
        "ruff check": run("ruff", "check", "."),
        "ruff format": run("ruff", "format", "--check", "."),
        "lint-imports": run("lint-imports", "--no-cache"),
        "mypy": run("mypy", *(sys.argv[1:] or ["-p", "nosepoint"])),
    }
    if failed := [name for name in passed if not passed[name]]:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()

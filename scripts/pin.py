"""Write constraints.txt: the newest versions that work together, for every supported Python.

Each pin must have a wheel on each platform below, so that nobody needs a compiler. Needs uv, which
the lint extra holds.
"""

import itertools
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CONSTRAINTS = ROOT / "constraints.txt"
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = ("x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "macos", "windows")
# Not `bench`: some peers have no wheels for ARM, and only the benchmarks need them.
EXTRAS = ("--extra=test", "--extra=lint", "--extra=docs")
HEADER = "# The versions that the scripts and the image install. Written by scripts/pin.py.\n"


def resolve(*options: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml"]
    command += ["--no-header", "--no-annotate", "--only-binary", ":all:", "--quiet", *options]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def main() -> int:
    pins = resolve("--all-extras", "--universal", "--python-version", PYTHONS[0])
    if pins.returncode:
        sys.exit(pins.stderr)
    CONSTRAINTS.write_text(HEADER + pins.stdout, "utf-8", newline="\n")
    failures = 0
    for python, platform in itertools.product(PYTHONS, PLATFORMS):
        target = ("--python-version", python, "--python-platform", platform, *EXTRAS)
        if (trial := resolve(*target, "--constraint", CONSTRAINTS.name)).returncode:
            print(f"Python {python} on {platform}:\n{trial.stderr}", file=sys.stderr)
            failures += 1
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

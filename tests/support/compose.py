"""Compose files as Docker's own parser reads them. No engine is needed."""

import os
from pathlib import Path

import yaml

from support.brokers import require_program
from support.checkout import output


def parse(*files, **variables):
    """The services, as ``docker-compose config`` gives them."""
    flags = [flag for file in files for flag in ("-f", file)]
    text = output(require_program("docker-compose"), *flags, "config", env=os.environ | variables)
    return yaml.safe_load(text.replace("$$", "$"))["services"]


def mounts(service):
    """Each path in the container, with the host's path that is mounted there."""
    pairs = (
        volume.split(":")[:2] if isinstance(volume, str) else (volume["source"], volume["target"])
        for volume in service.get("volumes", ())
    )
    return {target: Path(source) for source, target in pairs}

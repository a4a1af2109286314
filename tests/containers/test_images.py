"""What the images hold."""

import os
import secrets
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from support.checkout import ROOT, load_script, output
from support.containers import Project, compose_command, docker

pytestmark = [pytest.mark.containers, pytest.mark.usefixtures("images")]

IMAGES = ("nosepoint:latest", "nosepoint-broker-debian")
HOST = load_script(ROOT / "scripts" / "host_packages.py")


def inside(image, *command):
    run = ["docker", "run", "--rm", "--network=none", "--user=0", "--entrypoint=", image, *command]
    return subprocess.run(run, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("image", IMAGES)
def test_an_image_is_debian_and_keeps_none_of_this_machines_package_settings(image):
    assert f"VERSION_CODENAME={HOST.SUITE}" in inside(image, "cat", "/etc/os-release").stdout
    assert inside(image, "test", "-e", HOST.INSIDE).returncode == 1
    described = docker("history", "--no-trunc", image) + docker("image", "inspect", image)
    assert HOST.INSIDE not in described
    addresses = [*HOST.debian_sources(None).values(), *map(os.environ.get, HOST.PROXIES)]
    addresses += [HOST._pip_settings().get(key) for key in ("index-url", "proxy")]
    parts = [urlsplit(address) for address in addresses if address and "://" in address]
    words = {part.netloc for part in parts if not part.netloc.endswith((".debian.org", "pypi.org"))}
    for word in words:
        assert word not in described
        folders = ("/etc", "/var", "/root", "/home", "/tmp", "/opt/nosepoint/pyvenv.cfg")
        assert inside(image, "grep", "-rlsF", word, *folders).stdout == ""


def test_no_step_of_a_build_is_left_unless_it_was_asked_for():
    listing = ("image", "ls", "--all", "--quiet", "--filter")
    kept = docker(*listing, "label=nosepoint.build=kept").split()
    assert set(docker(*listing, "label=nosepoint.build").split()) == set(kept)


def test_the_variable_chooses_another_image_of_mosquitto(checkout):
    """Like eclipse-mosquitto, this one has Mosquitto, an entry point and a volume."""
    other = f"nosepoint-test-mosquitto:{secrets.token_hex(4)}"
    steps = f'FROM {IMAGES[1]}\nUSER 0\nRUN touch /other\nVOLUME /data\nENTRYPOINT ["false"]\n'
    output("docker", "build", "--quiet", "--tag", other, "-", input=steps)
    try:
        variables = {"NOSEPOINT_MOSQUITTO": other}
        output(sys.executable, ROOT / "scripts" / "images.py", env=os.environ | variables)
        with Project(compose_command(current=True), checkout, **variables) as project:
            project.compose("up", "--detach", "--wait", "broker")
            broker = project.container("broker")
            assert docker("exec", broker, "ls", "/other") == "/other"
            assert docker("inspect", "--format", "{{len .Mounts}}", broker) == "0"
    finally:
        subprocess.run(["docker", "image", "rm", f"nosepoint-broker-{other}", other], check=False)

"""A NATS cluster with each node in a container, and MQTT published on the host's loopback."""

import re
import secrets
import subprocess
import tarfile

from support.brokers import free_port, require_program
from support.checkout import output
from support.containers import docker
from support.waiting import until


class NatsCluster:
    """The image holds the host's ``nats-server`` and its libraries, and nothing else."""

    def __init__(self, folder, size):
        self._folder, self._name = folder, f"nosepoint-test-{secrets.token_hex(4)}"
        self.nodes = [f"{self._name}-{number}" for number in range(size)]
        self.ports = [free_port() for _ in self.nodes]

    def url(self, first):
        """Every node's address, from this one on."""
        ports = self.ports[first:] + self.ports[:first]
        return ",".join(f"mqtt://127.0.0.1:{port}" for port in ports)

    def __enter__(self):
        require_program("docker")
        try:
            self._make_image()
            docker("network", "create", self._name)
            for node, port in zip(self.nodes, self.ports, strict=True):
                where = ("--network", self._name, "--publish", f"127.0.0.1:{port}:1883")
                command = (self._name, "/nats-server", "-c", f"/{node}.conf")
                docker("run", "--detach", "--name", node, *where, *command)
            until(lambda: "metadata leader" in self.logs())
        except BaseException:
            self.__exit__(None)
            raise
        return self

    def __exit__(self, failure, *_):
        if failure:
            print(self.logs())
        for command in (["rm", "--force", *self.nodes], ["network", "rm"], ["image", "rm"]):
            named = command if command[0] == "rm" else [*command, self._name]
            subprocess.run(["docker", *named], capture_output=True, check=False)

    def kill(self, number):
        docker("kill", self.nodes[number])

    def start(self, number):
        docker("start", self.nodes[number])

    def logs(self):
        asked = (["docker", "logs", "--tail", "40", node] for node in self.nodes)
        return "".join(subprocess.run(ask, capture_output=True, text=True).stderr for ask in asked)

    def _make_image(self):
        program = require_program("nats-server")
        archive = self._folder / "image.tar"
        routes = ", ".join(f'"nats://{node}:6222"' for node in self.nodes)
        with tarfile.open(archive, "w", dereference=True) as image:
            image.add(program, "nats-server")
            for library in re.findall(r"(/\S+) \(0x", output("ldd", program)):
                image.add(library)
            for node in self.nodes:
                (config := self._folder / f"{node}.conf").write_text(
                    f"server_name: {node}\njetstream {{ store_dir: /data }}\n"
                    "mqtt { port: 1883 }\n"
                    f"cluster {{ name: nosepoint, port: 6222, routes: [{routes}] }}\n"
                )
                image.add(config, config.name)
        docker("import", archive, self._name)

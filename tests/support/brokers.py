"""Real brokers on free loopback ports, which a test may kill and start again."""

import getpass
import os
import shutil
import signal
import socket
import subprocess

import pytest

from nosepoint.broker.credentials import MOSQUITTO_CONFIG
from nosepoint.broker.embedded import EmbeddedBroker
from nosepoint.broker.endpoint import Endpoint
from nosepoint.broker.loop import allow_connections
from support.waiting import until

OTHER_BROKERS = [pytest.param(name, marks=pytest.mark.brokers) for name in ("nats", "rabbitmq")]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return trial.getsockname()[1]


def require_program(name):
    """The program's path. Without it the test is skipped, or fails in CI."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


class _Broker:
    port = 0

    @property
    def endpoint(self):
        return Endpoint("127.0.0.1", self.port)

    @property
    def url(self):
        return self.endpoint.url

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Embedded(_Broker):
    def __init__(self, **options):
        self._broker = EmbeddedBroker(**options)

    @property
    def pid(self):
        return self._broker.process.pid

    def start(self):
        self._broker.start()
        self.port = self._broker.ready().port

    def kill(self):
        self._broker.stop()


class Mosquitto(_Broker):
    """``config`` follows the listener's line. Anyone may connect if it has no passwords."""

    def __init__(self, folder, config=""):
        self._program = require_program("mosquitto")
        self.port = free_port()
        self.log = folder / f"mosquitto-{self.port}.log"
        self.config = folder / f"mosquitto-{self.port}.conf"
        self.config.write_text(
            f"{MOSQUITTO_CONFIG.read_text()}user {getpass.getuser()}\n"
            f"allow_anonymous {'false' if 'password_file' in config else 'true'}\n"
            f"listener {self.port} 127.0.0.1\n{config}\n"
        )

    @property
    def pid(self):
        return self._process.pid

    def start(self):
        allow_connections(0)  # it inherits the limit
        with self.log.open("w") as log:
            self._process = subprocess.Popen([self._program, "-c", self.config], stderr=log)
        until(lambda: " running" in self.log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self.log.read_text()

    def kill(self):
        self._process.kill()
        self._process.wait()


class _Server(_Broker):
    """A broker that is up once ``ready`` is in its log. It and its children end together."""

    def __init__(self, folder, command, ready, environment=None):
        self.log = folder / f"broker-{self.port}.log"
        self._folder, self._command, self._ready = folder, command, ready
        self._environment = {**os.environ, **(environment or {})}

    def start(self):
        with self.log.open("w") as log:
            self._process = subprocess.Popen(
                self._command,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                env=self._environment,
                start_new_session=True,
            )
        until(lambda: self._ready in self.log.read_text() or self._process.poll() is not None)
        assert self._process.poll() is None, self.log.read_text()

    def kill(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


class Nats(_Server):
    def __init__(self, folder, config=""):
        program = require_program("nats-server")
        self.port = free_port()
        path = folder / f"nats-{self.port}.conf"
        path.write_text(
            f'server_name: test\nlisten: "127.0.0.1:-1"\njetstream {{ store_dir: "{folder}" }}\n'
            f'mqtt {{ listen: "127.0.0.1:{self.port}" }}\n{config}\n'
        )
        super().__init__(folder, [program, "-c", path], "Server is ready")


class RabbitMq(_Server):
    """It opens no port but MQTT's and Erlang's own two, and those on loopback."""

    def __init__(self, folder, config=""):
        # Debian's command on the path changes user, and with it every folder.
        program = shutil.which("rabbitmq-server", path="/usr/lib/rabbitmq/bin")
        program = program or require_program("rabbitmq-server")
        self.port, mapper = free_port(), free_port()
        (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            f"distribution.listener.interface = 127.0.0.1\n{config}\n"
        )
        settings = {
            "NODENAME": f"test{self.port}@localhost",
            "CONFIG_FILE": folder / "rabbitmq.conf",
            "CONF_ENV_FILE": folder / "none",
            "ENABLED_PLUGINS_FILE": folder / "plugins",
            "MNESIA_BASE": folder / "data",
            "LOG_BASE": folder,
            "LOGS": "-",
            "DIST_PORT": free_port(),
            "SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false +sbwt none +sbwtdcpu none "
            "+sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
        }
        environment = {f"RABBITMQ_{name}": str(value) for name, value in settings.items()}
        environment |= {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(mapper),
        }
        # An epmd that Erlang starts for itself would outlive the test.
        command = ["sh", "-c", '"$0" & exec "$1"', require_program("epmd"), program]
        super().__init__(folder, command, "Server startup complete", environment)

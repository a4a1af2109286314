"""Fixtures for brokers and processes."""

import os
import secrets

import pytest

from nosepoint.grid import compiled
from support.brokers import Embedded, Mosquitto, Nats, RabbitMq
from support.processes import Process


@pytest.fixture(scope="session", autouse=True)
def _no_outside_settings():
    with pytest.MonkeyPatch.context() as patch:
        for flag in ("BROKER", "SITE", "USERNAME", "PASSWORD", "PASSWORD_FILE", "CREDENTIALS"):
            patch.delenv(f"NOSEPOINT_{flag}", raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def _compiled_quietly():
    """No test's speed or output may depend on which tests ran before it."""
    with pytest.MonkeyPatch.context() as patch, compiled.interpreted(False):
        patch.setattr(compiled, "_explain", lambda: None)
        yield


@pytest.fixture(autouse=True)
def _no_other_local_runs(tmp_path_factory):
    """A command with no ``--broker`` finds only the runs that its own test started."""
    before = os.environ.get("XDG_RUNTIME_DIR")
    os.environ["XDG_RUNTIME_DIR"] = str(tmp_path_factory.getbasetemp() / secrets.token_hex(4))
    yield
    del os.environ["XDG_RUNTIME_DIR"]
    if before is not None:
        os.environ["XDG_RUNTIME_DIR"] = before


@pytest.fixture(scope="session")
def embedded():
    with Embedded() as broker:
        yield broker


@pytest.fixture(scope="session")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


@pytest.fixture(scope="session")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats")) as broker:
        yield broker


@pytest.fixture(scope="session")
def rabbitmq(tmp_path_factory):
    with RabbitMq(tmp_path_factory.mktemp("rabbitmq")) as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """Each shared broker in turn. Keep to your own ``site`` on it."""
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["embedded", "mosquitto"])
def own_broker(request, tmp_path):
    """Each broker in turn, for this test alone: it may ``kill`` and ``start`` it."""
    with Embedded() if request.param == "embedded" else Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def site():
    return f"test-{secrets.token_hex(4)}"


@pytest.fixture
def spawn(tmp_path):
    """Start ``nosepoint`` with these arguments. It is killed when the test ends."""
    processes = []

    def start(*arguments, **options):
        processes.append(Process(tmp_path, arguments, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()


def pytest_collection_modifyitems(items):
    """NATS and RabbitMQ are slow to admit hundreds of agents, so they get one reference case."""

    def spared(item):
        case = getattr(item, "callspec", None) and item.callspec.params.get("case")
        return item.get_closest_marker("brokers") and case not in (None, "case69")

    items[:] = [item for item in items if not spared(item)]

"""The Docker files, as far as they can be checked with no Docker engine."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from rueda.hosting.processes import free_port, spawn, stop_all
from rueda.hosting.serving import PROGRAMS
from tests.support.live import rueda, wait_for

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


@pytest.fixture(params=["docker-compose.yml", "docker-compose.three-brokers.yml"])
def text(request):
    return (ROOT / request.param).read_text()


def test_every_service_has_a_container_with_a_health_check_and_the_volume(text):
    compose = yaml.safe_load(text)
    assert [name for name, container in compose["services"].items() if "build" in container] == ["kafka"]
    for volume, _, path in (each.partition(":") for each in compose["services"]["kafka"]["volumes"][2:]):
        assert volume in compose["volumes"] and f"{path} " in DOCKERFILE
    assert compose["services"].keys() == PROGRAMS.keys() - {"robots"} | {"kafka"}
    assert "data" in compose["volumes"]
    for name, container in compose["services"].items():
        assert (container["network_mode"], container["volumes"][0]) == ("host", "data:/data")
        assert container["healthcheck"]["test"][0] == "CMD"
        assert name == "kafka" or container["depends_on"] == {"kafka": {"condition": "service_healthy"}}


def test_the_image_gets_every_package_and_fetches_kafka():
    copied = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    packages = re.search(r"\npackages = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.S)[1]
    assert set(re.findall(r'"(\w+)', packages)) <= copied
    subprocess.run([sys.executable, "-c", re.search(r'RUN python -c "(.*)"', DOCKERFILE)[1]], check=True)


def test_the_containers_commands_make_a_venue(text, tmp_path):
    """Only the paths and the port numbers are changed."""
    ports = {port: str(free_port()) for port in re.findall(r"\b[89]\d{3}\b", text)}

    def localised(text):
        text = re.sub(r"(?<![:\w])/(data|etc/rueda)\b", lambda found: f"{tmp_path}{found[0]}", text)
        return re.sub(r"\b[89]\d{3}\b", lambda found: ports.get(found[0], found[0]), text)

    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment |= {name: localised(value) for name, value in re.findall(r"(RUEDA_DATA|RUEDA_VENUE)=(\S+)", DOCKERFILE)}
    rueda("init", environment["RUEDA_VENUE"])
    containers = yaml.safe_load(text)["services"]

    def is_healthy(name):
        check = map(localised, containers[name]["healthcheck"]["test"][1:])
        return subprocess.run(list(check), env=environment, capture_output=True).returncode == 0

    assert not is_healthy("kafka")
    with ExitStack() as stack:
        for names in (["kafka"], containers.keys() - {"kafka"}):
            commands = {name: list(map(localised, containers[name]["command"])) for name in names}
            stack.callback(
                stop_all, [spawn(c, log=tmp_path / f"{n}.log", env=environment) for n, c in commands.items()]
            )
            for name in names:
                wait_for(lambda name=name: is_healthy(name), 120)
        assert "GGAL T+1" in rueda("book", "GGAL", env=environment).stdout
        assert "accepted" in rueda("supervise", "--user", "S1", "halt", "GGAL", env=environment).stdout
        findings = rueda("doctor", environment["RUEDA_VENUE"], env=environment, code=int("--brokers" not in text))
        assert ("use three brokers" in findings.stdout) == ("--brokers" not in text)

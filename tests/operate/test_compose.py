"""The Docker files are checked as far as they can be with no Docker engine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from rueda.operate.hosting.processes import free_port, spawn, stop_all
from rueda.operate.hosting.programs import programs
from tests.support.live import wait_for

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
MANUAL = (ROOT / "docs/running.md").read_text(encoding="utf-8")
VENUE_FILES = {
    "venue.toml": """
        rulebook = "own.toml"
        members = ["M1"]
        instruments = "tables/list.csv"
        officers.supervisor = ["S1"]
    """,
    "tables/list.csv": "symbol,class,previous_close\nGGAL,leader,1000\n",
    "own.toml": (ROOT / "libs/rueda_market/rulebooks/byma.toml").read_text(encoding="utf-8"),
}


@pytest.fixture(params=["docker-compose.yml", "docker-compose.three-brokers.yml"])
def text(request):
    return (ROOT / request.param).read_text()


def test_every_service_has_a_container_with_a_health_check_and_the_volume(text):
    compose = yaml.safe_load(text)
    assert [name for name, container in compose["services"].items() if "build" in container] == ["kafka"]
    for volume, _, path in (each.partition(":") for each in compose["services"]["kafka"]["volumes"][2:]):
        assert volume in compose["volumes"] and path in DOCKERFILE.split()
    assert compose["services"].keys() == programs().keys() - {"robots"} | {"kafka"}
    assert "data" in compose["volumes"]
    for name, container in compose["services"].items():
        assert (container["network_mode"], container["volumes"][0]) == ("host", "data:/data")
        assert container["healthcheck"]["test"][0] == "CMD"
        assert container["volumes"][1] == compose["services"]["kafka"]["volumes"][1]
        assert container["logging"]["options"].keys() == {"max-size", "max-file"}
        assert name == "kafka" or container["depends_on"] == {"kafka": {"condition": "service_healthy"}}


@pytest.mark.kafka
def test_the_image_gets_every_package_and_fetches_kafka():
    copied = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    packages = re.search(r"\npackages = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.S)[1]
    assert set(re.findall(r'"(\w+)', packages)) <= copied
    subprocess.run([sys.executable, "-c", re.search(r'RUN python -c "(.*)"', DOCKERFILE)[1]], check=True)


class Containers:
    """Each container as a process that finds only the image's folders and its mounts. Paths and ports are changed."""

    def __init__(self, text, folder):
        self.described = yaml.safe_load(text)["services"]
        self.root = folder / "root"
        self._ports = {port: str(free_port()) for port in re.findall(r"\b[89]\d{3}\b", text)}
        self._environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        for name, value in re.findall(r"(RUEDA_DATA|RUEDA_VENUE)=(\S+)", DOCKERFILE):
            self._environment[name] = self._localised(value)
        self.fill_empty_volumes()

    def fill_empty_volumes(self):
        """Docker gives a new volume the folders that the image has there."""
        for path in re.findall(r"(?<= )/(?:data|backups)\S*", DOCKERFILE):
            Path(self._localised(path)).mkdir(parents=True, exist_ok=True)

    def mount_venue(self, project):
        mount = self.described["kafka"]["volumes"][1]
        source = project / re.sub(r"\$\{\w+:-(.*)\}", r"\1", mount["source"])
        target = Path(self._localised(mount["target"]))
        target.parent.mkdir(parents=True)
        (shutil.copytree if source.is_dir() else shutil.copy)(source, target)

    def start(self, names, stack):
        processes = []
        stack.callback(stop_all, processes)
        for name in names:
            command = list(map(self._localised, self.described[name]["command"]))
            processes.append(spawn(command, log=self.root / f"{name}.log", env=self._environment))
        for name in names:
            wait_for(lambda name=name: self._has_started(name, processes), 120)

    def is_healthy(self, name):
        return self._run(self.described[name]["healthcheck"]["test"][1:]).returncode == 0

    def run(self, command, code=0):
        done = self._run(shlex.split(command))
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout

    def _has_started(self, name, processes):
        assert all(each.poll() is None for each in processes), (self.root / f"{name}.log").read_text()
        if self.is_healthy(name):
            return True
        # Each check starts Python, so a pause between them leaves the processor to the services.
        time.sleep(0.5)
        return False

    def _run(self, words):
        command = list(map(self._localised, words))
        return subprocess.run(command, env=self._environment, capture_output=True, text=True, timeout=200)

    def _localised(self, text):
        text = re.sub(r"\b[89]\d{3}\b", lambda found: self._ports.get(found[0], found[0]), text)
        return re.sub(r"(?<![:\w])/(data|backups|etc/rueda)\b", lambda found: f"{self.root}{found[0]}", text)


def from_the_manual(name):
    return re.search(rf"docker compose .* kafka (rueda {name} .*)", MANUAL)[1]


@pytest.mark.kafka
def test_the_containers_commands_make_a_venue_and_restore_it(text, tmp_path):
    for name, content in VENUE_FILES.items():
        (path := tmp_path / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content, encoding="utf-8")
    containers = Containers(text, tmp_path)
    containers.mount_venue(tmp_path / "project")
    has_one_broker = "--brokers" not in text

    assert not containers.is_healthy("kafka")
    with ExitStack() as stack:
        containers.start(["kafka"], stack)
        containers.start(containers.described.keys() - {"kafka"}, stack)
        assert "GGAL T+1" in containers.run("rueda book GGAL")
        assert "accepted" in containers.run("rueda supervise --user S1 halt GGAL")
        findings = containers.run("rueda doctor /etc/rueda/venue.toml", code=int(has_one_broker))
        assert ("use three brokers" in findings) == has_one_broker
        if not has_one_broker:
            return  # The rest does not depend on the count of brokers.
        containers.run(from_the_manual("backup"))
        first_day = min(containers.root.glob("backups/venue/*.rueda")).stem
        assert "Pruned 0 days" in containers.run(from_the_manual("prune").replace("2026-04-01", first_day))

    assert not containers.run(from_the_manual("restore"), code=2), "it must not write over a venue"
    shutil.rmtree(containers.root / "data")
    containers.fill_empty_volumes()
    assert "Restored up to" in containers.run(from_the_manual("restore"))

"""Kafka's jars are fetched once and verified, and a failure to get them is explained."""

import hashlib
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rueda.operate.hosting.processes import free_port
from rueda.operate.kafka import BrokerUnavailable, LocalBroker, jars

CONTENTS = {f"part{number}": f"jar {number}".encode() * 1000 for number in range(8)}
JARS = [
    jars.Jar(hashlib.sha256(content).hexdigest(), len(content), "example", name, "1")
    for name, content in CONTENTS.items()
]


class MirrorHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        content = self.server.files.get(self.path.rpartition("/")[2])
        if content is None:
            self.send_error(404)
            return
        self.server.downloads.append(self.path)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    monkeypatch.setenv("RUEDA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("RUEDA_KAFKA_HOME", raising=False)


@pytest.fixture
def mirror(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), MirrorHandler) as server:
        server.socket.listen(64)
        server.files = {jar.filename: CONTENTS[jar.name] for jar in JARS}
        server.downloads = []
        monkeypatch.setenv("RUEDA_MAVEN_MIRROR", f"http://127.0.0.1:{server.server_port}/maven/")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_each_jar_is_fetched_once_however_many_ask(mirror, tmp_path, capsys):
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda _: jars.fetch(JARS, tmp_path), range(3)))
    assert all([path.read_bytes() for path in paths] == list(CONTENTS.values()) for paths in results)
    assert sorted(mirror.downloads) == [f"/maven/example/{jar.name}/1/{jar.filename}" for jar in JARS]
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "Fetching Apache Kafka" in printed.err


def test_a_corrupt_cached_jar_is_fetched_again(mirror, tmp_path):
    damaged = jars.fetch(JARS, tmp_path)[3]
    damaged.write_bytes(damaged.read_bytes().upper())
    mirror.downloads.clear()
    assert jars.fetch(JARS, tmp_path)[3].read_bytes() == CONTENTS["part3"]
    assert mirror.downloads == ["/maven/example/part3/1/part3-1.jar"]


def test_a_download_with_another_checksum_is_refused_and_not_kept(mirror, tmp_path):
    mirror.files["part3-1.jar"] = b"something else"
    with pytest.raises(BrokerUnavailable, match=r"part3-1\.jar .* does not have the pinned SHA-256"):
        jars.fetch(JARS, tmp_path)
    assert not list(tmp_path.rglob("part3-1.jar"))


def test_a_jar_that_the_mirror_lacks_is_named(mirror, tmp_path):
    del mirror.files["part3-1.jar"]
    with pytest.raises(BrokerUnavailable, match=r"does not serve part3-1\.jar"):
        jars.fetch(JARS, tmp_path)


def test_an_unreachable_mirror_gives_the_cause_and_the_fix_but_not_its_password(monkeypatch, tmp_path):
    monkeypatch.setenv("RUEDA_MAVEN_MIRROR", f"http://me:hunter2@127.0.0.1:{free_port()}")
    with pytest.raises(BrokerUnavailable, match=r"refused.*RUEDA_MAVEN_MIRROR.*RUEDA_KAFKA_HOME") as refusal:
        LocalBroker(tmp_path / "kafka").start()
    assert "hunter2" not in str(refusal.value)


def test_a_silent_mirror_is_given_up(monkeypatch, tmp_path):
    monkeypatch.setattr(jars, "SILENCE_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("RUEDA_MAVEN_MIRROR", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(BrokerUnavailable, match=r"nothing arrived|timed out"):
            jars.fetch(JARS, tmp_path)


def test_a_kafka_on_disk_is_used_as_it_is(monkeypatch, tmp_path):
    monkeypatch.setenv("RUEDA_KAFKA_HOME", str(tmp_path))
    with pytest.raises(BrokerUnavailable, match="unpacked Apache Kafka 4"):
        jars.classpath()
    installed = tmp_path / "libs" / "kafka_2.13-4.1.0.jar"
    installed.parent.mkdir()
    installed.touch()
    assert jars.classpath() == [installed]


def test_a_failed_start_quotes_java(monkeypatch, tmp_path):
    monkeypatch.setenv("RUEDA_KAFKA_HOME", str(tmp_path))
    (tmp_path / "kafka_2.13-4.1.0.jar").touch()
    with pytest.raises(BrokerUnavailable, match=r"ClassNotFoundException: kafka\.tools\.StorageTool"):
        LocalBroker(tmp_path / "kafka").start()

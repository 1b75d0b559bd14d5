"""Regenerate `rueda/operate/kafka/kafka.lock`, the jars that the local broker runs and the SHA-256 of each.

    python scripts/pin_kafka.py [KAFKA_VERSION]

Needs Maven (`mvn`), which resolves the dependencies just as Kafka's publishers meant. Users never need it.
"""

import argparse
import hashlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

KAFKA_VERSION = "4.4.0"
# Kafka declares no logging backend, and without one it logs nothing.
LOGGING_BACKEND = ("org.apache.logging.log4j", "log4j-slf4j-impl", "2.25.5")
LOCK_FILE = Path(__file__).resolve().parent.parent / "rueda" / "operate" / "kafka" / "kafka.lock"
HEADER = "# Written by scripts/pin_kafka.py. Columns: SHA-256, bytes, group:name:version.\n"


def project_file(roots: list[tuple[str, str, str]]) -> str:
    dependencies = "".join(
        f"<dependency><groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version></dependency>"
        for group, name, version in roots
    )
    return (
        "<project><modelVersion>4.0.0</modelVersion>"
        "<groupId>rueda</groupId><artifactId>broker</artifactId><version>0</version>"
        f"<dependencies>{dependencies}</dependencies></project>"
    )


def resolve(maven: str, roots: list[tuple[str, str, str]], folder: Path) -> Path:
    """Copy the runtime jars into a tree laid out as group/name/version/file, and return its root."""
    (folder / "pom.xml").write_text(project_file(roots), encoding="utf-8")
    command = [maven, "--batch-mode", "--quiet", "--strict-checksums", "dependency:copy-dependencies"]
    options = ["-DincludeScope=runtime", "-Dmdep.useRepositoryLayout=true", "-DoutputDirectory=jars"]
    if subprocess.run([*command, *options], cwd=folder, check=False).returncode != 0:
        sys.exit("Maven could not resolve Kafka; its output is above. Check the version and the network.")
    return folder / "jars"


def lock_line(jar: Path, root: Path) -> str:
    *group, name, version, filename = jar.relative_to(root).parts
    if filename != f"{name}-{version}.jar":
        sys.exit(
            f"{filename} has a classifier, which the lock file cannot express. Add one to rueda/operate/kafka/jars.py."
        )
    content = jar.read_bytes()
    return f"{hashlib.sha256(content).hexdigest()} {len(content):>8} {'.'.join(group)}:{name}:{version}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description="Pin the jars of the local Kafka broker.")
    parser.add_argument("version", nargs="?", default=KAFKA_VERSION, help="Kafka's version (default: %(default)s)")
    version = parser.parse_args().version
    maven = shutil.which("mvn") or sys.exit("mvn is not on PATH. Install Apache Maven and run this again.")
    with tempfile.TemporaryDirectory() as folder:
        root = resolve(maven, [("org.apache.kafka", "kafka_2.13", version), LOGGING_BACKEND], Path(folder))
        lines = [lock_line(jar, root) for jar in sorted(root.rglob("*.jar"))]
    LOCK_FILE.write_text(HEADER + "".join(lines), encoding="utf-8")
    print(f"Pinned {len(lines)} jars in {LOCK_FILE}")


if __name__ == "__main__":
    main()

"""Certificates for the tests of TLS are made here, with the `openssl` command."""

import subprocess

RSA = "rsa:2048"
ELLIPTIC = "ec -pkeyopt ec_paramgen_curve:P-256"


def self_signed(folder, kind=ELLIPTIC):
    """Write a certificate for 127.0.0.1 and its key, and return their paths.

    A venue makes hundreds of connections as it starts, and the broker signs each far faster with an elliptic key.
    """
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = f"openssl req -x509 -newkey {kind} -nodes -days 2 -subj /CN=rueda -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key

"""The service over TLS: its files, its clients, its health check and its replicas."""

import socket
import ssl
import time
from unittest.mock import patch

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509 import ExtendedKeyUsageOID

from motorway.errors import InputError
from rampctl.health_probe import problem_at
from service.http.tls import PASSWORD_VARIABLE, load_identity, replica_trust
from service.http.web_server import SHUTDOWN_S
from tests.certificates import Authority
from tests.commands import command
from tests.conftest import require
from tests.servers import Postgres, corridor_server, in_process, post


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


def joined(path, *parts):
    path.write_bytes(b"".join(it if isinstance(it, bytes) else it.read_bytes() for it in parts))
    return path


def test_each_bad_file_is_named_with_its_cure(authority, tmp_path):
    (cert, key), issue = authority.issue("a.test"), authority.issue
    der = joined(tmp_path / "der", ssl.PEM_cert_to_DER_cert(cert.read_text()))
    weak = rsa.generate_private_key(65537, 1024)
    faults = [
        ((None, key), "Give --tls-cert"),
        ((cert, None), "no private key in PEM. Give --tls-key"),
        ((tmp_path / "absent", key), "absent: cannot read it: No such file"),
        ((cert, tmp_path), "--tls-key .* cannot read it"),
        ((key, cert), "--tls-cert .* no whole certificate"),
        ((der, key), "Convert a DER"),
        ((joined(tmp_path / "cut", cert.read_bytes()[:200]), key), "no whole certificate"),
        ((cert, joined(tmp_path / "cut-key", key.read_bytes()[:99])), "damaged"),
        ((cert, issue("a.test")[1]), "not the key of the first certificate"),
        ((cert, issue("a.test", key=weak)[1]), "not the key of the first certificate"),
        ((joined(tmp_path / "reversed", authority.file, cert), key), "before its authorities'"),
        (issue("a.test", password="secret"), f"password in {PASSWORD_VARIABLE}"),
        (issue("a.test", key=weak), "too weak"),
        (issue("a.test", days=(-5, -1)), "valid only from .* Renew it"),
        (issue("a.test", days=(1, 5)), "valid only from .* clock"),
        (issue("a.test", usage=ExtendedKeyUsageOID.CLIENT_AUTH), "issued for a server"),
        (issue(), "names no host"),
    ]
    for files, message in faults:
        with pytest.raises(InputError, match=message):
            load_identity(*files)
    with pytest.raises(InputError, match=r"--ca-file .* no whole certificate"):
        replica_trust(None, key)


def test_one_file_may_hold_the_chain_and_an_encrypted_key(authority, tmp_path, monkeypatch, caplog):
    cert, key = authority.issue("*.centre.test", days=(-1, 5), password="secret")
    monkeypatch.setenv(PASSWORD_VARIABLE, "secret")
    identity = load_identity(joined(tmp_path / "all", cert, authority.file, key), None)
    assert identity.name == "replica.centre.test"
    assert "Renew it, and restart" in caplog.text


def test_a_replica_that_serves_tls_advertises_no_plain_address(authority):
    cert, key = authority.issue("a.test")
    with patch("service.logs.start_logging"):
        result = command(f"serve ring --tls-cert {cert} --tls-key {key} --advertise http://a.test")
    assert (result.returncode, "Write https://" in result.stderr) == (2, True)


def test_the_health_check_fails_where_nothing_listens():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "refused" in problem_at(closed.getsockname()[1])


def test_clients_and_replicas_verify_the_service(authority, tmp_path):
    """Its certificate is for the name that clients use, and not for the replica's address."""
    require(Postgres.programs(), "PostgreSQL")
    cert, key = authority.issue("localhost")
    trust = ssl.create_default_context(cafile=authority.file)
    with Postgres(fsync="off") as postgres:
        arguments = "--strategy", "alinea", "--database", postgres.url
        arguments += "--tls-cert", str(cert), "--tls-key", str(key)
        with corridor_server(tmp_path, *arguments, verify=trust) as server:
            with pytest.raises(httpx.ConnectError, match="mismatch"):
                server.get("/healthz")
            server.base_url = server.base_url.copy_with(host="localhost")
            assert post(server, 30).json()["stored"]
            assert problem_at(server.base_url.port) is None
            assert "No signal is stated for ramp" in server.log()

            def asked_through(files, ca_file=None):
                """Another replica, which has no network of its own."""
                own = load_identity(*files)
                options = {"replica_trust": replica_trust(own, ca_file), "certified_name": own.name}
                with in_process(tmp_path, None, url=postgres.url, **options) as replica:
                    return post(replica, 60)

            sibling = authority.issue("localhost")
            assert asked_through((cert, key)).json()["stored"]
            assert asked_through(sibling, authority.file).json()["stored"]
            for refused, fault in (
                (asked_through(sibling), "unable to get local issuer"),
                (asked_through(authority.issue("other.test"), authority.file), "mismatch"),
            ):
                assert (refused.status_code, fault in refused.json()["detail"]) == (503, True)

            server.get("/healthz")  # a client that keeps its connection must not hold up a stop
            began = time.monotonic()
            server.process.terminate()
            server.process.wait(30)
            assert time.monotonic() - began < SHUTDOWN_S

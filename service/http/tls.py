"""Reads the service's certificate and key, and finds their faults before any client does."""

import logging
import os
import ssl
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from motorway.errors import InputError

logger = logging.getLogger("service")

PASSWORD_VARIABLE = "RAMPCTL_TLS_KEY_PASSWORD"
RENEWAL_NOTICE = timedelta(days=14)
TO_PEM = "Convert a DER or PKCS #12 file with `openssl`."
NO_TIME_CHECK = 0x200000  # OpenSSL's flag, for which `ssl` has no name


@dataclass(frozen=True)
class Identity:
    """What the service shows its clients."""

    context: ssl.SSLContext
    certificate: Path
    name: str  # the first host that it is for


def load_identity(certificate: Path | None, key: Path | None) -> Identity | None:
    """None serves plain HTTP. The key may be in the certificate's file."""
    if certificate is None:
        if key:
            raise InputError(f"--tls-key {key}: a key needs its certificate. Give --tls-cert.")
        return None
    client = _trusting(certificate, "--tls-cert")
    server = _server_context(certificate, key)
    try:
        shown = _shown_certificate(server, client)
    except ssl.SSLError as error:
        cause = getattr(error, "verify_message", None) or _words(error)
        raise InputError(
            f"--tls-cert {certificate}: no client would accept it ({cause}). "
            "Give a certificate that was issued for a server."
        ) from None
    _check_dates(certificate, shown)
    names = [it for kind, it in shown.get("subjectAltName", ()) if kind in ("DNS", "IP Address")]
    if not names:
        raise InputError(
            f"--tls-cert {certificate}: it names no host, so browsers refuse it. "
            "Have it issued with the service's name as a subjectAltName."
        )
    return Identity(server, certificate, names[0].replace("*", "replica"))


def replica_trust(identity: Identity | None, ca_file: Path | None) -> ssl.SSLContext | None:
    """Our own certificate, and the authorities of `ca_file` or else of the system."""
    if ca_file:
        context = _trusting(ca_file, "--ca-file")
    elif identity:
        context = ssl.create_default_context()
    else:
        return None
    if identity:
        context.load_verify_locations(identity.certificate)
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def _trusting(path: Path, flag: str) -> ssl.SSLContext:
    _read(path, flag)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(
            f"{flag} {path}: it holds no whole certificate in PEM, which starts with "
            f"'-----BEGIN CERTIFICATE-----'. {TO_PEM}"
        ) from None
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def _server_context(certificate: Path, key: Path | None) -> ssl.SSLContext:
    flag, path = ("--tls-key", key) if key else ("--tls-cert", certificate)
    content = _read(path, flag)
    if b"PRIVATE KEY-----" not in content:
        cure = TO_PEM if key else "Give --tls-key."
        raise InputError(f"{flag} {path}: it holds no private key in PEM. {cure}")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        # Without a password, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(certificate, key, os.environ.get(PASSWORD_VARIABLE, ""))
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            problem = (
                f"it is not the key of the first certificate in {certificate}. Give the key that "
                "it was issued for, and put it before its authorities' certificates."
            )
        elif str(error.reason).endswith(("TOO_SMALL", "TOO_WEAK")):
            problem = f"too weak ({_words(error)}). Have a new certificate issued, for a new key."
        elif b"ENCRYPTED" in content:
            problem = f"the key is encrypted. Put its right password in {PASSWORD_VARIABLE}."
        else:
            problem = "the key is damaged. Copy it again."
        raise InputError(f"{flag} {path}: {problem}") from None
    return context


def _shown_certificate(server: ssl.SSLContext, client: ssl.SSLContext) -> dict[str, Any]:
    """By a handshake in memory, which is the standard library's only way to read one."""
    client.check_hostname = False
    client.verify_flags |= NO_TIME_CHECK
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    caller, callee = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
    for side in (caller, callee) * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return dict(caller.getpeercert() or {})


def _check_dates(certificate: Path, shown: dict[str, Any]) -> None:
    start, end = (
        datetime.fromtimestamp(ssl.cert_time_to_seconds(shown[field]), UTC)
        for field in ("notBefore", "notAfter")
    )
    if not start <= (now := datetime.now(UTC)) <= end:
        raise InputError(
            f"--tls-cert {certificate}: it is valid only from {start:%Y-%m-%d %H:%M} to "
            f"{end:%Y-%m-%d %H:%M} UTC. Renew it, or set this machine's clock."
        )
    if end - now < RENEWAL_NOTICE:
        logger.warning(f"{certificate} expires on {end:%Y-%m-%d}. Renew it, and restart")


def _read(path: Path, flag: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{flag} {path}: cannot read it: {error.strerror}. "
            "Give a file that the service's user may read."
        ) from None


def _words(error: ssl.SSLError) -> str:
    return str(error.reason).replace("_", " ").lower()

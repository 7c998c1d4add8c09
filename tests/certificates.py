"""A certificate authority of the test's own."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from uuid import uuid4

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM


class Authority:
    def __init__(self, folder):
        self._folder, self._key, self._name = folder, _new_key(), _new_name()
        signs = x509.KeyUsage(*[False] * 5, True, True, False, False)
        own = self._signed(self._name, self._key, (-9, 99), x509.BasicConstraints(True, 0), signs)
        self.file = self._written(own)

    def issue(self, *hosts, days=(-1, 90), password=None, key=None, usage=None):
        """The files of a server's certificate and key. `days` are counted from now."""
        key = key or _new_key()
        names = [
            x509.IPAddress(ip_address(it)) if it[0].isdigit() else x509.DNSName(it) for it in hosts
        ]
        more = [x509.SubjectAlternativeName(names)] if names else []
        more += [x509.ExtendedKeyUsage([usage])] if usage else []
        lock = serialization.NoEncryption()
        if password:
            lock = serialization.BestAvailableEncryption(password.encode())
        secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)
        return self._written(self._signed(_new_name(), key, days, *more)), self._written(secret)

    def _signed(self, name, key, days, *extensions):
        start, end = (datetime.now(UTC) + timedelta(it) for it in days)
        public, serial = key.public_key(), x509.random_serial_number()
        builder = x509.CertificateBuilder(self._name, name, public, serial, start, end)
        for it in (
            *extensions,
            x509.SubjectKeyIdentifier.from_public_key(public),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ):
            builder = builder.add_extension(it, critical=isinstance(it, x509.BasicConstraints))
        return builder.sign(self._key, hashes.SHA256()).public_bytes(PEM)

    def _written(self, content):
        path = self._folder / f"{uuid4().hex[:8]}.pem"
        path.write_bytes(content)
        return path


def _new_key():
    return ec.generate_private_key(ec.SECP256R1())


def _new_name():
    return x509.Name.from_rfc4514_string(f"CN={uuid4().hex}")

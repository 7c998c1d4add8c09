"""SNMP version 3, with a user's passphrases (RFC 3414)."""

import socket
from typing import Any

from pysnmp.hlapi.v3arch import asyncio as snmp
from pysnmp.proto import errind

from roadside.field_file import NtcipEntry
from roadside.meter import UnreachableError
from roadside.ntcip.snmp import Answer, Bindings, Session, Verb

REQUESTS = {"get": snmp.get_cmd, "next": snmp.next_cmd, "set": snmp.set_cmd}
AUTHENTICATIONS = {
    "md5": snmp.USM_AUTH_HMAC96_MD5,
    "sha": snmp.USM_AUTH_HMAC96_SHA,
    "sha224": snmp.USM_AUTH_HMAC128_SHA224,
    "sha256": snmp.USM_AUTH_HMAC192_SHA256,
    "sha384": snmp.USM_AUTH_HMAC256_SHA384,
    "sha512": snmp.USM_AUTH_HMAC384_SHA512,
}
CIPHERS = {
    "des": snmp.USM_PRIV_CBC56_DES,
    "aes": snmp.USM_PRIV_CFB128_AES,
    "aes192": snmp.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": snmp.USM_PRIV_CFB256_AES_BLUMENTHAL,
}


class UserSession(Session):
    """It has an engine of its own: cabinets may share a user's name, or even an engine id."""

    silence_means = "Check the address, the SNMP version and the privacy passphrase"

    def __init__(self, entry: NtcipEntry) -> None:
        super().__init__(entry.host, entry.port, entry.wait_s)
        auth, privacy = (
            it and it.encode(errors="surrogateescape")
            for it in map(entry.secret, ("auth_env", "privacy_env"))
        )
        cipher = CIPHERS[entry.privacy] if privacy else snmp.USM_PRIV_NONE
        self._user = snmp.UsmUserData(
            entry.user, auth, privacy, AUTHENTICATIONS[entry.auth], cipher
        )
        self._engine: Any = None
        self._target: Any = None
        self._knows_agent = False

    async def _open(self) -> None:
        if self._target is None:
            family, address = await self._resolve()
            kind = snmp.UdpTransportTarget if family == socket.AF_INET else snmp.Udp6TransportTarget
            self._target = await kind.create(address[:2], timeout=self._wait_s, retries=0)
        if self._engine is None:
            self._engine = snmp.SnmpEngine()

    async def _try(self, verb: Verb, bindings: Bindings) -> Answer:
        objects = [snmp.ObjectType(snmp.ObjectIdentity(oid), it) for oid, it in bindings]
        failure, status, index, values = await REQUESTS[verb](
            self._engine, self._user, self._target, snmp.ContextData(), *objects, lookupMib=False
        )
        if isinstance(failure, errind.RequestTimedOut):
            raise TimeoutError
        if failure:
            raise UnreachableError(f"{failure}. Check the user, its protocols and its passphrases")
        self._knows_agent = True
        return Answer.of(int(status), int(index), values)

    def _forget(self) -> None:
        """An engine is slow to build, so one that has learned nothing is kept."""
        self._target = None
        if self._knows_agent:
            self.close()

    def close(self) -> None:
        if self._engine is not None:
            self._engine.close_dispatcher()
        self._engine, self._target, self._knows_agent = None, None, False

"""SNMP version 3, with a user's passphrases (RFC 3414)."""

import asyncio
import socket
from typing import Any

from pysnmp.carrier.asyncio.dgram import udp, udp6
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.entity.rfc3413.cmdgen import CommandGenerator
from pysnmp.proto import errind
from pysnmp.proto.api import v2c

from roadside.field_file import NtcipEntry
from roadside.meter import UnreachableError
from roadside.ntcip.snmp import Answer, Bindings, Session, Verb, request

AUTHENTICATIONS = {
    "md5": config.USM_AUTH_HMAC96_MD5,
    "sha": config.USM_AUTH_HMAC96_SHA,
    "sha224": config.USM_AUTH_HMAC128_SHA224,
    "sha256": config.USM_AUTH_HMAC192_SHA256,
    "sha384": config.USM_AUTH_HMAC256_SHA384,
    "sha512": config.USM_AUTH_HMAC384_SHA512,
}
CIPHERS = {
    "des": config.USM_PRIV_CBC56_DES,
    "aes": config.USM_PRIV_CFB128_AES,
    "aes192": config.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": config.USM_PRIV_CFB256_AES_BLUMENTHAL,
}
TRANSPORTS = {
    socket.AF_INET: (udp.DOMAIN_NAME, udp.UdpTransport),
    socket.AF_INET6: (udp6.DOMAIN_NAME, udp6.Udp6Transport),
}
CABINET = "cabinet"  # in the engine's tables
VERSION_3 = 3  # the number of both its message model and its security model


class UserSession(Session):
    """It has an engine of its own: cabinets may share a user's name, or even an engine id.

    An engine is slow to build, so that happens once, before any cabinet is waiting.
    """

    timeout_advice = "Check the address, the SNMP version and the privacy passphrase"

    def __init__(self, entry: NtcipEntry) -> None:
        super().__init__(entry.host, entry.port, entry.wait_s)
        auth, privacy = entry.secret("auth_env"), entry.secret("privacy_env")
        cipher = CIPHERS[entry.privacy] if privacy else config.USM_PRIV_NONE
        self._engine, self._requests = SnmpEngine(), CommandGenerator()
        user = (entry.user or "").encode()
        config.add_v3_user(self._engine, user, AUTHENTICATIONS[entry.auth], auth, cipher, privacy)
        level = "authPriv" if privacy else "authNoPriv"
        config.add_target_parameters(self._engine, CABINET, user, level)
        self._is_open = False

    async def _open(self) -> None:
        if not self._is_open:
            family, address = await self._resolve()
            domain, transport = TRANSPORTS[family]
            if not config.get_transport(self._engine, domain):
                config.add_transport(self._engine, domain, transport().open_client_mode())
            hundredths = round(100 * self._wait_s)
            config.add_target_address(
                self._engine, CABINET, domain, address[:2], CABINET, hundredths, retryCount=0
            )
            self._is_open = True

    async def _try(self, verb: Verb, bindings: Bindings) -> Answer:
        if not self._is_open:
            raise ConnectionAbortedError("the link was closed")
        outcome: asyncio.Future[tuple[Any, Any]] = asyncio.get_running_loop().create_future()

        def on_answer(_engine: Any, _handle: Any, failure: Any, pdu: Any, _context: Any) -> None:
            if not (outcome.done() or isinstance(failure, errind.RequestTimedOut)):
                outcome.set_result((failure, pdu))

        pdu = request(v2c, verb, bindings)
        self._requests.send_pdu(self._engine, CABINET, None, b"", pdu, on_answer, None)
        failure, pdu = await outcome
        if failure:
            raise UnreachableError(f"{failure}. Check the user, its protocols and its passphrases")
        return Answer.of(v2c, pdu)

    def _forget(self) -> None:
        """Renews the models that hold the agent's id and clock: a restart changes both."""
        for models in (self._engine.message_processing_subsystems, self._engine.security_models):
            models[VERSION_3] = type(models[VERSION_3])()
        self._is_open = False

    def close(self) -> None:
        self._engine.close_dispatcher()
        self._forget()

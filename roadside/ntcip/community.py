"""SNMP versions 1 and 2c. They need only pysnmp's messages, which cost far less than its engine."""

import asyncio
import secrets
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.error import PyAsn1Error
from pysnmp.proto import api

from roadside.ntcip.snmp import Answer, Bindings, Session, Verb

REQUESTS = {"get": "GetRequestPDU", "next": "GetNextRequestPDU", "set": "SetRequestPDU"}


class CommunitySession(Session, asyncio.DatagramProtocol):
    silence_means = "Check the address, the SNMP version and the community"

    def __init__(self, host: str, port: int, wait_s: float, version: str, community: str) -> None:
        super().__init__(host, port, wait_s)
        self._snmp = api.v1 if version == "1" else api.v2c
        self._community = community.encode(errors="surrogateescape")
        self._link: tuple[asyncio.DatagramTransport, Any] | None = None
        self._awaited: dict[int, asyncio.Future[Answer]] = {}

    async def _open(self) -> None:
        if self._link is None:
            family, address = await self._resolve()
            # Not connected, since a controller with two addresses may answer from the other.
            loop = asyncio.get_running_loop()
            transport, _ = await loop.create_datagram_endpoint(lambda: self, family=family)
            self._link = transport, address

    async def _try(self, verb: Verb, bindings: Bindings) -> Answer:
        if self._link is None:
            raise ConnectionAbortedError("the link was closed")
        snmp, request_id = self._snmp, secrets.randbits(31)
        pdu, message = getattr(snmp, REQUESTS[verb])(), snmp.Message()
        snmp.apiPDU.set_defaults(pdu)
        snmp.apiPDU.set_request_id(pdu, request_id)
        snmp.apiPDU.set_varbinds(pdu, bindings)
        snmp.apiMessage.set_defaults(message)
        snmp.apiMessage.set_community(message, self._community)
        snmp.apiMessage.set_pdu(message, pdu)
        transport, address = self._link
        self._awaited[request_id] = answer = asyncio.get_running_loop().create_future()
        try:
            transport.sendto(encoder.encode(message), address)
            return await answer
        finally:
            del self._awaited[request_id]

    def datagram_received(self, data: bytes, _: object) -> None:
        snmp = self._snmp
        try:
            pdu = snmp.apiMessage.get_pdu(decoder.decode(data, asn1Spec=snmp.Message())[0])
            if not pdu.isSameTypeWith(snmp.GetResponsePDU()):
                return
            awaited = self._awaited.get(int(snmp.apiPDU.get_request_id(pdu)))
            status, index = int(pdu["error-status"]), int(pdu["error-index"])
            answer = Answer.of(status, index, snmp.apiPDU.get_varbinds(pdu))
        except (PyAsn1Error, TypeError, ValueError, IndexError, OverflowError):
            return  # a garbled packet is a lost one
        if awaited and not awaited.done():
            awaited.set_result(answer)

    def close(self) -> None:
        if self._link:
            self._link[0].close()
            self._link = None

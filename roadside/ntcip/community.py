"""SNMP versions 1 and 2c. They need only pysnmp's messages, which cost far less than its engine."""

import asyncio
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.error import PyAsn1Error
from pysnmp.proto import api

from roadside.field_file import NtcipEntry
from roadside.ntcip.snmp import Answer, Bindings, Session, Verb, request


class CommunitySession(Session, asyncio.DatagramProtocol):
    timeout_advice = "Check the address, the SNMP version and the community"

    def __init__(self, entry: NtcipEntry) -> None:
        super().__init__(entry.host, entry.port, entry.wait_s)
        self._snmp = api.v1 if entry.version == "1" else api.v2c
        self._community = entry.secret("community_env")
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
        snmp = self._snmp
        pdu, message = request(snmp, verb, bindings), snmp.Message()
        request_id = int(snmp.apiPDU.get_request_id(pdu))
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
            answer = Answer.of(snmp, pdu)
        except (PyAsn1Error, TypeError, ValueError, IndexError, OverflowError):
            return  # a garbled packet is a lost one
        if awaited and not awaited.done():
            awaited.set_result(answer)

    def close(self) -> None:
        if self._link:
            self._link[0].close()
            self._link = None

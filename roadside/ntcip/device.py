"""A controller's objects by name and in our units, with the site's own OIDs and scales."""

from collections.abc import Iterable, Mapping

from roadside.field_file import NtcipEntry
from roadside.meter import RefusedError
from roadside.ntcip.community import CommunitySession
from roadside.ntcip.snmp import SetRefusedError
from roadside.ntcip.user_security import UserSession
from roadside.ntcip_objects import OBJECTS

LARGEST_INTEGER = 2**31 - 1
READ_ONLY = ("noAccess", "noSuchName", "notWritable", "readOnly", "authorizationError")

Key = tuple[str, int | str]  # an object's name, and its index
Values = dict[Key, float]


class Device:
    def __init__(self, entry: NtcipEntry) -> None:
        self._entry = entry
        self._session = UserSession(entry) if entry.version == "3" else CommunitySession(entry)
        self.close = self._session.close

    async def get(self, keys: Iterable[Key]) -> Values:
        """Leaves out the objects that the controller lacks."""
        by_oid = {self._oid(key): key for key in keys}
        found = await self._session.get(list(by_oid))
        return {by_oid[oid]: raw * self._scale(by_oid[oid]) for oid, raw in found.items()}

    async def set(self, values: Mapping[Key, float]) -> None:
        raw = {
            self._oid(key): min(round(value / self._scale(key)), LARGEST_INTEGER)
            for key, value in values.items()
        }
        try:
            await self._session.set(raw)
        except SetRefusedError as error:
            key = {self._oid(sent): sent for sent in values}.get(error.oid or "")
            what = f"{key[0]}.{key[1]} = {raw[self._oid(key)]}" if key else "the command"
            cure = ". Check that we may write there" if str(error) in READ_ONLY else ""
            raise RefusedError(f"it refused {what} ({error}){cure}") from None

    async def first_index(self, key: Key) -> str | None:
        """The first index that begins with this one, and is longer."""
        found = await self._session.first_under(oid := self._oid(key))
        return found and f"{key[1]}{found.removeprefix(oid)}"

    def _oid(self, key: Key) -> str:
        oid = self._entry.oids.get(key[0], OBJECTS[key[0]].oid)
        root = self._entry.root_oid if oid.startswith(".") else ""
        return f"{root}{oid}.{key[1]}"

    def _scale(self, key: Key) -> float:
        return self._entry.scales.get(key[0]) or OBJECTS[key[0]].scale or 1

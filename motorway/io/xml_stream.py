"""Streams chosen elements out of an XML file. It expands no entities and fetches nothing."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from motorway.errors import InputError
from motorway.files.yaml_file import encoding_of
from motorway.io.streams import open_text, read_head
from motorway.readings import MAX_INTERVAL_S, MIN_INTERVAL_S

MAX_DEPTH = 50
MAX_ELEMENT_CHARACTERS = 10_000_000  # of one record, or of one tag or comment
MAX_DEFAULT_CHARACTERS = 10_000  # of a DTD's defaults, which every element would repeat
PIECE_CHARACTERS = 1 << 16


@dataclass(slots=True)
class Element:
    """Tags have no namespace prefix. Attributes include the defaults of the file's own DTD."""

    path: Path
    line: int
    tag: str
    attributes: dict[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}, <{self.tag}>: {problem}")

    def get(self, name: str, default: str | None = None) -> str:
        """An attribute, which is required unless there is a default."""
        value = self.attributes.get(name, default)
        if value is None:
            raise self.error(f"it has no '{name}'. Export the file again.")
        return value.strip()

    def number(self, name: str | None = None, default: str | None = None) -> float:
        """An attribute, or else the text, as a number."""
        text = self.text.strip() if name is None else self.get(name, default)
        try:
            if not math.isinf(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.error(f"{name or 'the text'} '{text[:40]}' is not a number. Correct it.")

    def all(self, tag: str) -> Iterator["Element"]:
        """The outermost descendants with this tag."""
        for child in self.children:
            if child.tag == tag:
                yield child
            else:
                yield from child.all(tag)

    def find(self, tag: str) -> "Element | None":
        return next(self.all(tag), None)

    def text_of(self, tag: str) -> str | None:
        found = self.find(tag)
        return found.text.strip() if found else None


def is_xml(path: Path) -> bool:
    with open_text(path) as text:
        return bool(re.match(r"\s*<[?!\w]", text.read(1000)))


def root_of(path: Path) -> Element:
    return next(elements(path, ()))


def elements(path: Path, tags: Collection[str]) -> Iterator[Element]:
    """First the root, without its children, and then each whole element with one of these tags."""
    builder = _Builder(path, tags)
    with open_text(path, _declared_encoding(path)) as text:
        piece = text.read(PIECE_CHARACTERS).lstrip()
        while True:
            yield from builder.feed(piece)
            if not piece:
                return
            piece = text.read(PIECE_CHARACTERS)


def _declared_encoding(path: Path) -> str | None:
    head = read_head(path, 200)
    match = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    if match is None or encoding_of(head) or match[1].lower().startswith(b"utf"):
        return None
    name = match[1].decode()
    try:
        b"text".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise InputError(f"{path}: its encoding '{name}' is unknown. Save it as UTF-8.") from None
    return name


class _Builder:
    def __init__(self, path: Path, tags: Collection[str]) -> None:
        self._path, self._tags = path, tags
        self._open: list[Element] = []
        self._done: list[Element] = []
        self._depth = self._pending_characters = self._default_characters = 0
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        parser.AttlistDeclHandler = self._default

    def feed(self, piece: str) -> list[Element]:
        """An empty piece ends the file."""
        self._pending_characters += len(piece)
        if self._pending_characters > MAX_ELEMENT_CHARACTERS:
            raise self._error(f"an element of over {MAX_ELEMENT_CHARACTERS:,} characters.")
        try:
            self._parser.Parse(piece.encode(), not piece)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code) if piece else "it is cut off"
            raise self._error(f"not valid XML: {cause}.") from None
        done, self._done = self._done, []
        return done

    def _error(self, problem: str) -> InputError:
        line = self._parser.CurrentLineNumber
        return InputError(f"{self._path}, line {line}: {problem} Export or copy the file again.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._error(f"elements are nested more than {MAX_DEPTH} deep.")
        tag, line = name.rpartition(":")[2], self._parser.CurrentLineNumber
        if self._depth == 1:
            self._done.append(Element(self._path, line, tag, attributes))
        if self._open or tag in self._tags:
            self._open.append(Element(self._path, line, tag, attributes))

    def _end(self, _name: str) -> None:
        self._depth -= 1
        if self._open:
            element = self._open.pop()
            (self._open[-1].children if self._open else self._done).append(element)
        if not self._open:
            self._pending_characters = 0

    def _text(self, text: str) -> None:
        if self._open:
            self._open[-1].text += text

    def _entity(self, name: str, *_: object) -> None:
        raise self._error(f"it uses the XML entity '{name[:40]}', and entities are not expanded.")

    def _default(self, _tag: str, name: str, _kind: str, default: str | None, _fixed: int) -> None:
        self._default_characters += len(name) + len(default) if default is not None else 0
        if self._default_characters > MAX_DEFAULT_CHARACTERS:
            raise self._error(
                f"its DTD has over {MAX_DEFAULT_CHARACTERS:,} characters of defaults."
            )


def checked_interval_s(element: Element, interval_s: float) -> float:
    if not MIN_INTERVAL_S <= interval_s <= MAX_INTERVAL_S:
        raise element.error(
            f"an interval of {interval_s:g} s. Record with a period of {MIN_INTERVAL_S} to "
            f"{MAX_INTERVAL_S} s."
        )
    return interval_s

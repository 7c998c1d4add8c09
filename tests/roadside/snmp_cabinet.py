"""A simulated NTCIP 1207 controller behind Debian's snmpd, on loopback. Its numbers are its own."""

import os
import select
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

NTCIP = ".1.3.6.1.4.1.1206.4.2"
SNMPD = shutil.which("snmpd", path=f"{os.environ['PATH']}:/usr/sbin")
COMMUNITY, AUTH, PRIVACY = "s3cret-community", "s3cret-to-sign", "s3cret-to-hide"
SECRETS = {"COMMUNITY": COMMUNITY, "AUTH": AUTH, "PRIVACY": PRIVACY}
ACTION, RATE, VEHICLES, EXPIRY = "2.3.1.7.1.10", "2.3.1.7.1.12", "2.3.1.7.1.13", "2.1.1.0"
DARK, GREEN, FIXED, SKIP = 1, 2, 3, 6
MANUAL, CENTRE, TIMETABLE, DEFAULT = 1, 2, 4, 5

# snmpd runs this, and it passes each line on to the test's own process.
RELAY = """
import os, select, socket, sys
link = socket.socket(socket.AF_UNIX)
link.connect(sys.argv[1])
onward = {0: link.fileno(), link.fileno(): 1}
while data := os.read(ready := select.select(list(onward), [], [])[0][0], 4096):
    os.write(onward[ready], data)
"""


class Cabinet:
    """Its objects, by their OIDs after NTCIP's root. On its own it is dark."""

    def __init__(self, lanes=(1,), expire_s=90):
        self.lanes, self._expire_s = lanes, expire_s
        self.outranked = {}  # by lane: another source, and its rate
        self.lacks, self.allows, self.queue_vph = (), {}, 0
        self.writes = []
        self.restart()

    def restart(self):
        self.stored, self.commanded_s = {EXPIRY: self._expire_s, "2.1.2.0": 1}, 0
        for lane in self.lanes:
            self.stored |= {f"{ACTION}.{lane}": SKIP, f"{RATE}.{lane}": 0, f"{VEHICLES}.{lane}": 1}

    def command(self, lane=1):
        return tuple(self.stored[f"{it}.{lane}"] for it in (ACTION, RATE, VEHICLES))

    def shows(self, lane=1):
        """The source, the action and the rate."""
        if lane in self.outranked:
            return self.outranked[lane][0], FIXED, self.outranked[lane][1]
        action, rate_vph, _ = self.command(lane)
        if action == SKIP or 0 < self.stored[EXPIRY] < time.monotonic() - self.commanded_s:
            return DEFAULT, DARK, 0
        return CENTRE, action, rate_vph * (action == FIXED)

    def objects(self):
        found = dict(self.stored)
        for lane in self.lanes:
            source, action, rate_vph = self.shows(lane)
            status = {1: source, 2: source, 3: action, 5: rate_vph, 13: rate_vph + self.queue_vph}
            found |= {f"2.3.1.8.1.{column}.{lane}": value for column, value in status.items()}
        return {oid: value for oid, value in found.items() if not oid.startswith(self.lacks)}

    def write(self, oid, value):
        self.writes.append((oid, value))
        if oid not in self.stored or oid.startswith(self.lacks):
            return "not-writable"
        if value not in self.allows.get(oid.rpartition(".")[0], [value]):
            return "wrong-value"
        self.stored[oid] = value
        if oid.startswith(ACTION):
            self.commanded_s = time.monotonic()
        return "DONE"


class Snmpd:
    def __init__(self, cabinet):
        self.cabinet, self.port = cabinet, free_udp_port()

    def __enter__(self):
        self._folder = folder = Path(tempfile.mkdtemp(prefix="rampctl-snmpd-"))
        (folder / "relay.py").write_text(RELAY)
        (folder / "agent.conf").write_text(
            f"rwcommunity {COMMUNITY} 127.0.0.1\nrocommunity only-reads 127.0.0.1\n"
            f"createUser centre SHA-256 {AUTH} AES {PRIVACY}\nrwuser centre priv\n"
            f"pass_persist {NTCIP} {sys.executable} -IS {folder}/relay.py {folder}/link\n"
        )
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(folder / "link"))
        self._listener.listen()
        threading.Thread(target=self._serve, daemon=True).start()
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        shutil.rmtree(self._folder)

    def start(self):
        """It remembers nothing, so in version 3 it has a new engine id."""
        folder, modules = self._folder, "pass_persist,vacm_conf,usmConf"
        command = [SNMPD, "-f", "-Le", "-C", "-c", folder / "agent.conf", "-I", modules]
        environment = {"MIBS": "", "SNMP_PERSISTENT_DIR": tempfile.mkdtemp(dir=folder)}
        self.process = subprocess.Popen(
            [*command, f"udp:127.0.0.1:{self.port}"], env=environment, stderr=subprocess.PIPE
        )
        said = b""
        while b"NET-SNMP version" not in said:
            said += (line := self.process.stderr.readline())
            assert line, said
        self.process.stderr.close()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _serve(self):
        with suppress(OSError):
            while True:
                link = self._listener.accept()[0]
                with link, link.makefile() as file, suppress(OSError, StopIteration):
                    lines = filter(None, map(str.strip, file))
                    for verb in lines:
                        link.sendall(f"{self._answer(verb, lines)}\n".encode())

    def _answer(self, verb, lines):
        if verb == "PING":
            return "PONG"
        oid, objects = next(lines).removeprefix(f"{NTCIP}."), self.cabinet.objects()
        if verb == "set":
            return self.cabinet.write(oid, int(next(lines).split()[1]))
        if verb == "getnext":
            later = [other for other in objects if _numbers(other) > _numbers(oid)]
            oid = min(later, key=_numbers, default=None)
        return f"{NTCIP}.{oid}\ninteger\n{objects[oid]}" if oid in objects else "NONE"


def _numbers(oid):
    return [int(it) for it in oid.split(".")]


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def silent_port():
    """The port of a cabinet that never answers. It stays bound, so nothing else can take it."""
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        yield silent.getsockname()[1]


@contextmanager
def bad_link(port, fates):
    """A port that leads to that one. `fates` turns each packet into those that arrive."""
    with socket.socket(type=socket.SOCK_DGRAM) as middle:
        middle.bind(("127.0.0.1", 0))
        done, agent = threading.Event(), ("127.0.0.1", port)

        def relay():
            manager = None
            while not done.is_set():
                if select.select([middle], [], [], 0.02)[0]:
                    packet, sender = middle.recvfrom(4096)
                    manager = manager if sender == agent else sender
                    for arriving in fates(packet):
                        middle.sendto(arriving, manager if sender == agent else agent)

        (thread := threading.Thread(target=relay)).start()
        try:
            yield middle.getsockname()[1]
        finally:
            done.set()
            thread.join()

"""A simulated Natch controller, on loopback."""

import asyncio


class NatchCabinet:
    def __init__(self):
        self.reds, self.attributes = {0: 0, 1: 0}, ["1800", "80", "50", "13", "7"]
        self.table = {3: "0,420,510,65", 4: "1,900,1080,73"}  # meter 0 runs from 07:00 to 08:30
        self.clock, self.pins, self.pins_on = "12:00:00", {0: 39, 1: 40, 2: 41}, set()
        self.longest_red = 9999
        self.stores, self.acknowledged, self.connections = [], [], 0
        self._writer = None

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self.hang_up()
        self._server.close()

    @property
    def is_connected(self):
        return self._writer is not None

    def hang_up(self):
        if self._writer:
            self._writer.close()

    def send(self, *lines):
        self._writer.write("".join(f"{it}\n" for it in lines).encode())

    async def _serve(self, reader, writer):
        self._writer, self.connections = writer, self.connections + 1
        async for line in reader:
            code, number, *values = line.decode().strip().split(",")
            if code == "DS":
                self.acknowledged.append(number)
            else:
                writer.write(f"{code.lower()},{number},{self._answer(code, values)}\n".encode())
        writer.close()
        if self._writer is writer:
            self._writer = None

    def _answer(self, code, values):
        if len(values) > (code not in ("SA", "CS")):
            self.stores.append(",".join([code, *values]))
        if code == "SA":
            self.attributes = values or self.attributes
            return ",".join(self.attributes)
        if code == "CS":
            return f"2026-03-05T{self.clock}-06:00"
        n = int(values[0])
        if code == "MS" and values[1:] and n in self.reds:
            self.reds[n] = min(int(values[1]), self.longest_red)
        answers = {
            "MS": self.reds.get(n, "INV"),
            "MT": self.table.get(n, "0,0,0,0"),
            "MC": "2,1,2,4,5,6,7,8,9",
            "DC": self.pins.get(n, 0),
            "PS": int(n in self.pins_on),
        }
        return f"{n},{answers[code]}"

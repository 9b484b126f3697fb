"""A SIMULATED SunSpec inverter on Modbus TCP. It shares no code or table with the hook."""

import json
import socketserver
import struct
import threading
import time

_LIMIT_POINTS = {
    123: (26, [("Conn", 4, 1), ("WMaxLimPct", 5, 1), ("WMaxLimPct_RvrtTms", 7, 1),
               ("WMaxLim_Ena", 9, 1), ("WMaxLimPct_SF", 23, 1)]),
    704: (67, [("WMaxLimPctEna", 14, 1), ("WMaxLimPct", 15, 1), ("WMaxLimPctRvrt", 16, 1),
               ("WMaxLimPctEnaRvrt", 17, 1), ("WMaxLimPctRvrtTms", 18, 2),
               ("WMaxLimPct_SF", 54, 1)]),
}  # fmt: skip

ENABLE = {123: "WMaxLim_Ena", 704: "WMaxLimPctEna"}
TIMER = {123: "WMaxLimPct_RvrtTms", 704: "WMaxLimPctRvrtTms"}


def official(data, model):
    """(length, [(name, offset, size, writable)]) from the SunSpec Alliance's own file."""
    group = json.loads((data / f"sunspec/model_{model}.json").read_text())["group"]
    points, offset = [], 0
    for part in (group, *group.get("groups", ())):
        for point in part["points"]:
            points.append((point["name"], offset, point["size"], point.get("access") == "RW"))
            offset += point["size"]
    return offset, points


def sketch(model):
    """The same for the limit's points alone, for when the files are not at hand."""
    length, points = _LIMIT_POINTS[model]
    return length, [(*point, not point[0].endswith("_SF")) for point in points]


class SimulatedInverter:
    """`writes` holds the (name, value) of every write that was tried.

    Each answer takes `delay` seconds.
    """

    def __init__(self, model, layout=None, base=40000, scale=-1):
        self.model, self.full, self.writes = model, round(100 / 10**scale), []
        self.online, self.deaf_to, self.locked = True, set(), False
        self.delay = 0
        length, points = layout or sketch(model)
        first = base + 2 + 68
        words = [
            0x5375,
            0x6E53,
            1,
            66,
            *[0] * 66,
            model,
            length - 2,
            *[0] * (length - 2),
            0xFFFF,
            0,
        ]
        self.registers = dict(enumerate(words, base))
        self._points = {name: (first + at, size, rw) for name, at, size, rw in points}
        self.set(WMaxLimPct_SF=scale & 0xFFFF, WMaxLimPct=self.full)
        if model == 123:
            self.set(Conn=1)
        inverter = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                while len(header := self.rfile.read(7)) == 7 and inverter.online:
                    number, _, size, unit = struct.unpack(">HHHB", header)
                    answer = inverter.answer(self.rfile.read(size - 1))
                    time.sleep(inverter.delay)
                    self.wfile.write(
                        struct.pack(">HHHB", number, 0, len(answer) + 1, unit) + answer
                    )

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        self.port = self._server.server_address[1]

    def __getitem__(self, name):
        address, size, _ = self._points[name]
        return int.from_bytes(
            b"".join(self.registers[address + i].to_bytes(2) for i in range(size))
        )

    def set(self, **values):
        for name, value in values.items():
            address, size, _ = self._points[name]
            words = struct.unpack(f">{size}H", value.to_bytes(2 * size))
            self.registers.update(enumerate(words, address))

    @property
    def limit(self):
        """The percentage in force."""
        return 100 * self["WMaxLimPct"] / self.full if self[ENABLE[self.model]] == 1 else 100

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        span = range(address, address + count)
        if function == 3 and all(register in self.registers for register in span):
            return struct.pack(f">BB{count}H", 3, 2 * count, *map(self.registers.get, span))
        if function != 3:
            named = {point: name for name, point in self._points.items()}
            name, value = named.get((address, count, True)), int.from_bytes(request[6:])
            self.writes.append((name or address, value))
            if function == 16 and name and not self.locked:
                if name not in self.deaf_to:
                    self.set(**{name: value})
                return request[:5]
        return bytes([function | 0x80, 2])

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

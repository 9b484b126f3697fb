"""Simulated Modbus instruments: pymodbus servers, on loopback or on a pseudo-terminal."""

import asyncio
import contextlib
import os
import select
import threading
import tty

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def device(unit, holding=(0,), inputs=(0,), action=None):
    bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
    words = [
        [SimData(0, values=list(registers), datatype=DataType.REGISTERS)]
        for registers in (holding, inputs)
    ]
    return SimDevice(unit, simdata=(*bits, *words), action=action)


@contextlib.contextmanager
def _serving(make):
    async def start():
        server = make()
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result()
    try:
        yield
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def tcp_server(port, devices):
    return _serving(lambda: ModbusTcpServer(devices, address=("127.0.0.1", port)))


@contextlib.contextmanager
def serial_line(devices):
    """The path of a port. A request for a unit that is not among `devices` meets silence."""
    (near, agents_end), (far, servers_end) = os.openpty(), os.openpty()
    units, unplugged = {device.id for device in devices}, threading.Event()
    for end in (agents_end, servers_end):
        tty.setraw(end)

    def cable():
        while not unplugged.is_set():
            for ready in select.select([near, far], [], [], 0.05)[0]:
                data = os.read(ready, 256)
                if ready == far or data[0] in units:
                    os.write(near if ready == far else far, data)

    thread = threading.Thread(target=cable, daemon=True)
    thread.start()
    try:
        with _serving(lambda: ModbusSerialServer(devices, port=os.ttyname(servers_end))):
            yield os.ttyname(agents_end)
    finally:
        unplugged.set()
        thread.join()
        for descriptor in (near, far, agents_end, servers_end):
            os.close(descriptor)

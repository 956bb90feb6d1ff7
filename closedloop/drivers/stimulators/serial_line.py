"""A serial port that never blocks for long, and whose failures are all DeviceFaults."""

from collections.abc import Callable
from contextlib import suppress

import serial

from closedloop.stimulation.command import DeviceFault

# pyserial also times out if the process is merely descheduled for this long.
_WRITE_TIMEOUT_S = 0.1


def open_port(name: str, baud: int) -> serial.SerialBase:
    port = serial.serial_for_url(
        name, baud, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
    )
    # FTDI adapters otherwise hold incoming bytes for 16 ms. Few other ports know the setting.
    with suppress(AttributeError, OSError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)
    return port


class SerialLine:
    """Reads and writes a serial port, and turns every failure into a `DeviceFault`.

    `byte_s` is one byte's time on the wire. `Exception` is caught on purpose: a vanished port
    raises termios.error, which is no OSError.
    """

    def __init__(self, connect: Callable[[], serial.SerialBase], baud: int) -> None:
        self._connect = connect
        self._port: serial.SerialBase | None = None
        self.byte_s = 10 / baud

    def open(self) -> None:
        if self._port is None:
            try:
                self._port = self._connect()
            except Exception as error:
                raise DeviceFault(f"the stimulator's port can't be opened ({error})") from None

    def write(self, data: bytes) -> None:
        try:
            self._open_port().write(data)
        except serial.SerialTimeoutException:
            raise DeviceFault("the stimulator's port takes no more bytes") from None
        except Exception as error:
            raise self._lost(error) from None

    def read(self) -> bytes:
        try:
            return bytes(self._open_port().read(4096))
        except Exception as error:
            raise self._lost(error) from None

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(Exception):
                port.close()

    def _open_port(self) -> serial.SerialBase:
        if self._port is None:
            raise serial.PortNotOpenError
        return self._port

    def _lost(self, error: Exception) -> DeviceFault:
        self.close()
        return DeviceFault(f"the stimulator's port is gone ({error})")

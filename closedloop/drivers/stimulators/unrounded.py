"""An emulator's driver as the oldest sessions knew it, for their replays."""

from closedloop.stimulation.command import Command, Delivers, Receipt, Stimulator


class Unrounded:
    """Wraps a driver, so that the safety gate never learns how it rounds its commands.

    A session that saved no commanded.eeg was cleaned by the waveform as it was asked for, and
    AC-REG repeats its result only from exactly that.
    """

    def __init__(self, driver: Stimulator) -> None:
        self._driver = driver
        self.lead_s = driver.lead_s
        self.delivers: Delivers = driver.delivers

    def open(self) -> None:
        self._driver.open()

    def arm(self, cap_ma_pp: float) -> None:
        self._driver.arm(cap_ma_pp)

    def send(self, command: Command) -> None:
        self._driver.send(command)

    def poll(self) -> list[Receipt]:
        return self._driver.poll()

    def stop(self) -> None:
        self._driver.stop()

    def close(self) -> list[Receipt]:
        return self._driver.close()

"""Drive the stored beams of a Sivers EVK06002 or EVK06003 over its own USB port, through Sivers' Python API.

That API comes with the kit, and its module `eder` must be importable. This class has been tried only against an
imitation of it. docs/boards/sivers.md shows the config.
"""

from typing import Any

BEAMS = 64
TRANSMIT_BIT = 0x02


class EderKit:
    def __init__(self, serial: str, mode: str, frequency_hz: float = 60.48e9, **eder_options: Any) -> None:
        """Bring the kit up. The keywords of `eder.Eder` vary between its releases, so any others are passed on."""
        if mode not in ("tx", "rx"):
            raise ValueError(f"mode is {mode!r}, but must be tx or rx")
        import eder

        self.identity = f"Sivers {serial}"
        self._kit = eder.Eder(unit_name=serial, **eder_options)
        self._transmits = mode == "tx"
        self._is_switched_off = False
        if self._transmits:
            self._kit.run_tx(float(frequency_hz))
        else:
            self._kit.run_rx(float(frequency_hz))

    def select_beam(self, index: int) -> None:
        if not 0 <= index < BEAMS:
            raise ValueError(f"the kit holds beams 0 to {BEAMS - 1}, and has no beam {index}")
        (self._kit.tx if self._transmits else self._kit.rx).set_beam(index)
        if self._is_switched_off:
            self._switch_transmitter(is_on=True)

    def make_safe(self) -> None:
        if self._transmits:
            self._switch_transmitter(is_on=False)

    def _switch_transmitter(self, is_on: bool) -> None:
        registers = self._kit.regs
        wanted = TRANSMIT_BIT if is_on else 0
        registers.wr("trx_ctrl", registers.rd("trx_ctrl") & ~TRANSMIT_BIT | wanted)
        if registers.rd("trx_ctrl") & TRANSMIT_BIT != wanted:
            raise OSError(f"the transmitter did not switch {'on' if is_on else 'off'}")
        self._is_switched_off = not is_on

"""The ADAR1000's phase, gain and bias codes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..spi import Gains

STEP_DEG = 360 / 128

# The I and Q registers for each step, as Analog Devices publishes them. They cannot be computed: the angle of
# (I, Q) is up to 3 degrees from the phase that the chip gives.
_PHASES = bytes.fromhex(
    "3f20 3f21 3f23 3f24 3f26 3e27 3e28 3d2a 3d2b 3c2d 3c2e 3b2f 3a30 3931 3833 3734 "
    "3635 3536 3437 3338 3238 3039 2f3a 2e3a 2c3b 2b3c 2a3c 283c 273d 253d 243d 223d "
    "213d 013d 033d 043d 063d 073c 083c 0a3c 0b3b 0d3a 0e3a 0f39 1138 1238 1337 1436 "
    "1635 1734 1833 1931 1930 1a2f 1b2e 1c2d 1c2b 1d2a 1e28 1e27 1e26 1f24 1f23 1f21 "
    "1f20 1f01 1f03 1f04 1f06 1e07 1e08 1d0a 1d0b 1c0d 1c0e 1b0f 1a10 1911 1813 1714 "
    "1615 1516 1417 1318 1218 1019 0f1a 0e1a 0c1b 0b1c 0a1c 081c 071d 051d 041d 021d "
    "011d 211d 231d 241d 261d 271c 281c 2a1c 2b1b 2d1a 2e1a 2f19 3118 3218 3317 3416 "
    "3615 3714 3813 3911 3910 3a0f 3b0e 3c0d 3c0b 3d0a 3e08 3e07 3e06 3f04 3f03 3f01 "
)
PHASE_IQ = list(zip(_PHASES[::2], _PHASES[1::2], strict=True))

# Analog Devices' fit for the Stingray board: the VGA code is not linear in dB.
GAIN_DB = (-15, -12, -10, -8, -6, -4, -3, -2, -1, 0)
GAIN_CODES = {"rx": (10, 18, 27, 41, 60, 83, 95, 106, 117, 127), "tx": (17, 26, 34, 44, 59, 76, 86, 97, 110, 127)}
ATTENUATOR_DB = -15.0
BYPASS_ATTENUATOR = 0x80

BIAS_STEP_V = -4.8 / 255


def gain_bytes(gain_db: Gains, mode: str) -> list[int]:
    """Return each channel's gain register. An unused channel gets the least gain."""
    attenuated = gain_db < GAIN_DB[0]
    vga_db = np.where(attenuated, gain_db - ATTENUATOR_DB, gain_db)
    vga_codes = np.interp(vga_db, GAIN_DB, GAIN_CODES[mode], left=0).round().astype(int)
    return [int(code) for code in np.where(attenuated, vga_codes, vga_codes | BYPASS_ATTENUATOR)]


def gain_of_bytes_db(registers: ArrayLike, mode: str) -> Gains:
    """Return the gain that each value of a gain register gives."""
    values = np.asarray(registers)
    vga_db = np.interp(values & ~BYPASS_ATTENUATOR, GAIN_CODES[mode], GAIN_DB)
    attenuator_db = np.where(values & BYPASS_ATTENUATOR, 0, ATTENUATOR_DB)
    return np.asarray(vga_db + attenuator_db)


def gain_levels_db(mode: str) -> Gains:
    """Return the gain of every code that the fit covers, falling from 0, first without the attenuator and then with."""
    codes = np.arange(GAIN_CODES[mode][-1], GAIN_CODES[mode][0] - 1, -1)
    return gain_of_bytes_db(np.concatenate([codes | BYPASS_ATTENUATOR, codes[1:]]), mode).round(3)


def rounded_amplitudes(gain_db: Gains, mode: str) -> NDArray[np.complex128]:
    """Return the amplitudes that these gains give once they have been rounded to codes."""
    given_db = gain_of_bytes_db(gain_bytes(gain_db.ravel(), mode), mode).reshape(gain_db.shape)
    return np.asarray(10 ** (given_db / 20), np.complex128)


def bias_code(volts: float) -> int:
    """Return the code that sets a bias output to this voltage."""
    return round(volts / BIAS_STEP_V)

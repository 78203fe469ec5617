"""The commands that put a known instrument into the state that a sweep needs, whatever its last user left.

Free running, moving averages and max hold all mix one beam's reading with the last, so every preset ends them.
docs/receivers.md says what each command was checked against. None has been sent to a real instrument.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from .replies import Unit

PresetName = Literal["nrp", "rs_analyzer", "pna", "znb"]


class Preset(NamedTuple):
    """How to set up and read one family of instruments."""

    query: str
    unit: Unit
    required: tuple[str, ...]
    """An instrument that refuses one of these cannot be read."""
    optional: tuple[str, ...] = ()
    """Some models of the family lack these, so a refusal is only a warning."""
    unit_commands: Mapping[Unit, str] = {}
    """The optional command that selects each unit."""
    field: int | None = None
    """Where the power is, if the query may be answered with a list."""


PRESETS: dict[PresetName, Preset] = {
    "nrp": Preset(
        query="INIT:IMM;*WAI;:FETCH?",
        unit="W",
        required=("INIT:CONT OFF", 'SENS:FUNC "POW:AVG"', "SENS:FREQ {frequency_hz}", "SENS:AVER:TCON REP"),
        optional=(
            "SENS:AVER:COUN:AUTO OFF",  # it would take seconds on a weak beam, and override any count
            "SENS:AVER:COUN 4",  # the sensor's default; otherwise the last automatic count would stay
            "SENS:AVER:STAT ON",
            "FORM ASC",
            "TRIG:SOUR IMM",
            "TRIG:COUN 1",
            "SENS:POW:AVG:BUFF:STAT OFF",
        ),
        unit_commands={"W": "UNIT:POW W", "dBm": "UNIT:POW DBM"},
        field=0,
    ),
    "rs_analyzer": Preset(
        query="INIT;*WAI;:CALC:MARK:MAX;:CALC:MARK:Y?",
        unit="dBm",
        required=("INIT:CONT OFF", "FREQ:CENT {frequency_hz}", "DISP:TRAC:MODE WRIT", "CALC:MARK:STAT ON"),
        optional=("FORM ASC", "TRIG:SOUR IMM", "SENS:AVER:STAT OFF", "SENS:SWE:COUN 1", "CALC:MARK:TRAC 1"),
        unit_commands={"W": "CALC:UNIT:POW WATT", "dBm": "CALC:UNIT:POW DBM"},
    ),
    "pna": Preset(
        query="INIT:IMM;*WAI;:CALC:DATA? SDATA",
        unit="complex",
        required=(
            "INIT:CONT OFF",
            "TRIG:SOUR MAN",  # on a PNA, IMM means free running, and INIT:IMM is then ignored
            "CALC:PAR:MNUM 1",
            'CALC:PAR:MOD:EXT "S21"',
            "SENS:SWE:TYPE CW",
            "SENS:FREQ:CW {frequency_hz}",
            "SENS:SWE:POIN 1",
            "SENS:AVER OFF",
            "FORM ASC,0",
        ),
        # Otherwise a trigger may go to another channel, and channel 1 would still hold the last beam's reading.
        optional=("SENS:SWE:MODE CONT", "TRIG:SCOP ALL"),
    ),
    "znb": Preset(
        query="INIT:IMM;*WAI;:CALC:DATA? SDAT",
        unit="complex",
        required=(
            "INIT:CONT OFF",
            "TRIG:SOUR IMM",
            "CALC:PAR:SDEF 'phasectl','S21'",
            "CALC:PAR:SEL 'phasectl'",
            "SENS:SWE:TYPE POIN",
            "SENS:FREQ:CW {frequency_hz}",
            "SENS:SWE:POIN 1",
            "SENS:SWE:COUN 1",
            "SENS:AVER:STAT OFF",
            "FORM ASC",
        ),
    ),
}

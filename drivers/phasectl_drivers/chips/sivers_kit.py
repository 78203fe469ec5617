"""The driver of a Sivers evaluation kit that its owner's software has brought up.

It writes only to the beam table, the beam pointer and the transmitter's switch, and reads back all that it writes.
"""

from collections.abc import Iterator, Mapping, Sequence

from ..board import Step, StoredBeam
from ..errors import BenchError, InputError
from ..features import Feature
from ..spi import Bridge, Bus, Frame, Gains, Words
from ..spi_board import BridgedBoard
from . import sivers_registers as registers
from .sivers_book import MARKER_ROW, MARKER_START, BookFolder, marker_for
from .sivers_registers import MODE_BITS, MODULES, PIN_CONTROL_BIT, ROW_BYTES, ROWS, SLOTS, IqOrder, Mode, Op

WORD_BITS = 8
"""The chip takes I and Q, and has no phase word. This many bits make steps that are finer than its own."""

_CODEBOOK_ROWS = range(MARKER_ROW + 1, ROWS - 1)
_SCRATCH_ROW = ROWS - 1
"""The row for any beam that has no row of its own."""
_PARKED_ROW = 43
"""Where the pointer is left when phasectl switches the transmitter off.

It tells a later command that the transmitter was running, and so may be switched on again. Any row would do that other
software is unlikely to leave selected, as it would the first, the last or the broadside one.
"""

_EVERY_SWITCH_BIT = PIN_CONTROL_BIT | MODE_BITS["tx"] | MODE_BITS["rx"]

_ACTIVITY = {"tx": "transmitting", "rx": "receiving"}
_WIRING_ADVICE = "check the kit's power, the SPI wires, and that its SPI has been handed over to the bridge"


class SiversKit(BridgedBoard):
    """One kit, which either transmits or receives."""

    safe_state = "the kit's transmitter is switched off"
    unsafe_state = "the kit's transmitter may still be on"

    def __init__(
        self,
        bridge: Bridge,
        bus: Bus,
        *,
        module: str,
        mode: Mode,
        iq_order: IqOrder,
        gain_db: Gains,
        book_folder: str | None,
        watchdog_s: float | None = None,
    ) -> None:
        super().__init__(bridge, bus, watchdog_s)
        self._name = module
        self._module = MODULES[module]
        self._mode = mode
        self._direction = self._module.directions[mode]
        self._iq_order = iq_order
        self._gain_db = gain_db
        self._books = None if book_folder is None else BookFolder(book_folder, f"{module}-{mode}")
        self._was_identified = False
        self._is_parked = False
        self._has_marked_table = False
        self._table: Sequence[Words] | None = None

    @property
    def offers(self) -> Feature:
        return Feature.WORDS | Feature.STORED_BEAMS

    @property
    def has_safe_state(self) -> bool:
        return self._mode == "tx"

    def open_to_switch_off(self) -> None:
        """A kit that is idle, or is in the other mode, can still be confirmed off."""
        if not self.is_ready:
            with self._exchange:
                self._connect()
                self._identify()

    def load_stored(self, beams: Sequence[StoredBeam]) -> None:
        _check_numbers(beams)
        self._require_ready()
        with self._exchange:
            if self._finds_marker():
                self._restore_book()

    def select_stored(self, beam: StoredBeam) -> None:
        _check_numbers([beam])
        self._require_ready()
        with self._exchange:
            self._latch(beam.number)

    def load(self, table: Sequence[Words]) -> None:
        if table is self._table:
            return
        self._require_ready()
        with self._exchange:
            self._mark_table()
            self._write_rows(self._rows_of(table))
        self._table = table

    def select(self, index: int) -> None:
        if self._table is None:
            raise BenchError("the board holds no table; load one first")
        if not 0 <= index < len(self._table):
            raise IndexError(f"beam {index} is not in a table of {len(self._table)}")
        if index >= len(_CODEBOOK_ROWS):
            self.apply(self._table[index])
            return
        with self._exchange:
            self._latch(_CODEBOOK_ROWS[index])

    def apply(self, words: Words) -> None:
        self._require_ready()
        with self._exchange:
            self._mark_table()
            self._write_rows({_SCRATCH_ROW: self._encode(words)})
            self._latch(_SCRATCH_ROW)

    def read_back(self, words: Words) -> int:
        self._require_ready()
        with self._exchange:
            self._check_rows({_SCRATCH_ROW: self._encode(words)})
        return SLOTS

    def change_gains(self, gain_db: Gains) -> bool:
        self._gain_db, self._table = gain_db, None  # the gains are part of every row
        return True

    def reset(self) -> None:
        raise InputError("phasectl cannot reset a Sivers kit, since that undoes its bring-up; use Sivers' software")

    def plan(self, beams: Sequence[Words], as_table: bool) -> Iterator[Step]:
        yield from self._planned_setup()
        yield from _steps("table", None, self._row_frames({MARKER_ROW: marker_for(b"")}), "marks the book as replaced")
        rows = self._rows_of(beams) if as_table else {}
        yield from _steps("table", None, self._row_frames(rows))
        for index, words in enumerate(beams):
            if index < len(rows):
                row, frames = _CODEBOOK_ROWS[index], []
            else:
                row, frames = _SCRATCH_ROW, self._row_frames({_SCRATCH_ROW: self._encode(words)})
            yield from _steps("beam", index if as_table else None, frames)
            yield from self._planned_latch(index if as_table else None, row)

    def plan_stored(self, beams: Sequence[StoredBeam]) -> Iterator[Step]:
        _check_numbers(beams)
        yield from self._planned_setup()
        for beam in beams:
            yield from self._planned_latch(beam.number, beam.number)

    def _planned_setup(self) -> Iterator[Step]:
        for name, address, count in (
            ("the chip id", registers.CHIP_ID, registers.CHIP_ID_BYTES),
            ("the mode", self._module.trx_ctrl, 1),
            ("the paths' enables", self._direction.enables, registers.ENABLES_BYTES),
        ):
            yield from _steps("setup", None, registers.read_frames(address, count), f"read {name}")

    def _planned_latch(self, beam: int | None, row: int) -> Iterator[Step]:
        yield from _steps("beam", beam, [registers.pointer_frame(self._direction, row)])
        yield from _steps("beam", beam, registers.read_frames(self._direction.pointer, 1), f"expect row {row}")

    def _set_up(self) -> None:
        self._identify()
        self._is_parked = self._mode == "tx" and not self._read_mode() and self._read_pointer() == _PARKED_ROW
        self._check_brought_up()

    def _check_still_set_up(self) -> None:
        self._identify()
        self._check_brought_up()
        if self._has_marked_table and not self._finds_marker():
            raise BenchError("the kit's beam table has been loaded by other software since phasectl wrote it")

    def _switch_off(self) -> None:
        if not self._was_identified:
            self._identify()  # these addresses could be anything on another chip
        switches = self._read_switches()
        if switches & PIN_CONTROL_BIT:  # Whatever its level is now, the pin could key the transmitter at any time.
            # A kit that was not transmitting must not be parked, or a later command would switch it on.
            parking = [self._parking_frame] if self._read_pin() == "tx" else []
            self._bridge.send([self._switch_frame(_EVERY_SWITCH_BIT, Op.CLEAR_BITS), *parking])
        elif self._read_chip_id() not in self._module.chip_ids:  # It no longer answers, but may still be listening.
            self._bridge.send(self._blind_switch_off())
        elif switches & MODE_BITS["tx"]:
            self._bridge.send([self._switch_frame(MODE_BITS["tx"], Op.CLEAR_BITS), self._parking_frame])
        self._check_still_off()

    def _check_still_off(self) -> None:
        may_transmit = self._read_switches() & (PIN_CONTROL_BIT | MODE_BITS["tx"])
        if may_transmit or self._read_chip_id() not in self._module.chip_ids:
            raise BenchError("the kit did not confirm that it is off")

    def _blind_switch_off(self) -> list[Frame]:
        return [self._switch_frame(_EVERY_SWITCH_BIT, Op.CLEAR_BITS), self._parking_frame]

    @property
    def _parking_frame(self) -> Frame:
        return registers.pointer_frame(self._direction, _PARKED_ROW)

    def _forget(self) -> None:
        super()._forget()
        self._has_marked_table, self._table = False, None

    def _identify(self) -> None:
        chip_id = self._read_chip_id()
        if chip_id in self._module.chip_ids:
            self._was_identified = True
            return
        for name, module in MODULES.items():
            if chip_id in module.chip_ids:
                raise BenchError(f"the kit's chip is {name}, but board.module is {self._name}; change board.module")
        known = " or ".join(f"{known:#010x}" for known in self._module.chip_ids)
        raise BenchError(f"the chip id read {chip_id:#010x}, where {self._name} has {known}; {_WIRING_ADVICE}")

    def _check_brought_up(self) -> None:
        """The bias and the synthesizer cannot be judged from here, so the mode and the paths stand for them."""
        mode_bits, wanted = self._read_mode(), _ACTIVITY[self._mode]
        advice = f"start it {wanted} with Sivers' software, and then hand its SPI over to the bridge"
        other: Mode = "rx" if self._mode == "tx" else "tx"
        if mode_bits == MODE_BITS[other]:
            raise BenchError(
                f"the kit is {_ACTIVITY[other]}, but board.mode is {self._mode}; change board.mode, or {advice}"
            )
        if mode_bits & MODE_BITS[other]:
            raise BenchError(f"the kit is set to transmit and to receive at once; {advice}")
        if not mode_bits and not self._is_parked:
            raise BenchError(f"the kit has not been brought up, for it is neither transmitting nor receiving; {advice}")
        enables = self._read_number(self._direction.enables, registers.ENABLES_BYTES)
        if not enables & registers.PATH_ENABLE_BITS:
            raise BenchError(f"the kit has not been brought up, for none of its {wanted} paths is enabled; {advice}")

    def _latch(self, row: int) -> None:
        """Point at the row. A transmitter that phasectl switched off comes on only once the pointer is confirmed."""
        pointer = registers.pointer_frame(self._direction, row)
        self._bridge.send([pointer])
        if (found := self._read_pointer()) != row:
            raise BenchError(f"the beam pointer read {found} after {row} was written; {_WIRING_ADVICE}")
        if self._is_parked:
            # Sivers' own code writes the pointer again after switching on, so the chip may not heed it before.
            self._bridge.send([self._switch_frame(MODE_BITS["tx"], Op.SET_BITS), pointer])
            self._is_parked = False
        # A chip that has restarted still takes a pointer, so the pointer alone proves too little.
        if self._read_mode() != MODE_BITS[self._mode]:
            raise BenchError(f"the kit has stopped {_ACTIVITY[self._mode]}; check its power, and bring it up again")

    def _switch_frame(self, bits: int, op: Op) -> Frame:
        return registers.write_frame(self._module.trx_ctrl, bytes([bits]), op)

    def _finds_marker(self) -> bool:
        return self._read_table(MARKER_ROW, len(MARKER_START)) == MARKER_START

    def _mark_table(self) -> None:
        """Record in the chip that its book is about to be overwritten, having saved the book if that is asked for."""
        if not self._has_marked_table and not self._finds_marker():
            book = b""
            if self._books is not None:
                book = self._read_table(0, ROWS * ROW_BYTES)
                self._check_rows(_split_rows(book))  # a bit that was misread now would be restored later
                self._books.save(book)
            self._write_rows({MARKER_ROW: marker_for(book)})
        self._has_marked_table = True

    def _restore_book(self) -> None:
        book = self._books.find(self._read_table(MARKER_ROW, ROW_BYTES)) if self._books else None
        if book is None:
            raise BenchError(
                "the kit's stored beams have been overwritten with a phasectl codebook, and no copy of them is in "
                "board.book_folder; bring the kit up again with Sivers' software, which loads its beam book"
            )
        rows = _split_rows(book)
        in_place_of_marker = {MARKER_ROW: rows.pop(MARKER_ROW)}
        self._has_marked_table, self._table = False, None
        self._write_rows(rows)
        self._write_rows(in_place_of_marker)  # last, so that a book which is only half restored stays marked

    def _encode(self, words: Words) -> bytes:
        angle_deg = self._direction.lag_sign * 360 * words / (1 << WORD_BITS)
        return registers.encode_row(angle_deg, 10 ** (self._gain_db / 20), self._iq_order)

    def _rows_of(self, table: Sequence[Words]) -> dict[int, bytes]:
        """Return the rows of as many beams as have room."""
        return {row: self._encode(words) for row, words in zip(_CODEBOOK_ROWS, table, strict=False)}

    def _row_frames(self, rows: Mapping[int, bytes]) -> list[Frame]:
        return [registers.write_frame(self._direction.row_address(row), data) for row, data in rows.items()]

    def _write_rows(self, rows: Mapping[int, bytes]) -> None:
        self._bridge.send(self._row_frames(rows))
        self._check_rows(rows)

    def _check_rows(self, rows: Mapping[int, bytes]) -> None:
        for row, data in rows.items():
            if self._read_table(row, ROW_BYTES) != data:
                raise BenchError(
                    f"row {row} of the kit's beam table read back wrongly; {_WIRING_ADVICE}, or lower board.clock_hz"
                )

    def _read_table(self, first_row: int, count: int) -> bytes:
        return registers.without_unused_bits(self._read(self._direction.row_address(first_row), count))

    def _read_chip_id(self) -> int:
        return self._read_number(registers.CHIP_ID, registers.CHIP_ID_BYTES)

    def _read_mode(self) -> int:
        """Return the bits of the directions that are on, whether the register or the pin has chosen them."""
        switches = self._read_switches()
        if not switches & PIN_CONTROL_BIT:
            return switches
        if (pin_mode := self._read_pin()) is None:
            raise BenchError(
                "the pin TX_RX_SW chooses whether the kit transmits, and phasectl cannot read that pin on "
                f"{self._name}; bring the kit up without pin control"
            )
        return MODE_BITS[pin_mode]

    def _read_switches(self) -> int:
        return self._read_number(self._module.trx_ctrl, 1) & _EVERY_SWITCH_BIT

    def _read_pin(self) -> Mode | None:
        """Return the direction that the pin TX_RX_SW asks for, or None if this chip does not tell."""
        if self._module.pin_levels is None:
            return None
        return "tx" if self._read_number(self._module.pin_levels, 1) & registers.TX_RX_PIN_BIT else "rx"

    def _read_pointer(self) -> int:
        return self._read_number(self._direction.pointer, 1) & registers.POINTER_ROW_BITS

    def _read_number(self, address: int, count: int) -> int:
        return int.from_bytes(self._read(address, count))

    def _read(self, address: int, count: int) -> bytes:
        return b"".join(map(self._bridge.read, registers.read_frames(address, count)))


def _check_numbers(beams: Sequence[StoredBeam]) -> None:
    for beam in beams:
        if not 0 <= beam.number < ROWS:
            raise InputError(
                f"a Sivers kit holds beams 0 to {ROWS - 1}, and has no beam {beam.number}; correct codebook.beams or "
                "codebook.directions"
            )


def _split_rows(book: bytes) -> dict[int, bytes]:
    return {row: book[ROW_BYTES * row : ROW_BYTES * (row + 1)] for row in range(ROWS)}


def _steps(stage: str, beam: int | None, frames: Sequence[Frame], note: str = "") -> Iterator[Step]:
    return (Step(stage, beam, frame.select, frame.data.hex(" "), note) for frame in frames)

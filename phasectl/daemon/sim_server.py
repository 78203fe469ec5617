"""The simulated bench as a set of servers."""

import os
import re
from contextlib import ExitStack, closing

from phasectl.bench.config import Config
from phasectl.bench.ends.devices import simulated_world
from phasectl.bench.receiver.service import ReceiverService
from phasectl.errors import CodedWarning, InputError
from phasectl.hardware.simulated.air import Air
from phasectl.hardware.simulated.world import World
from phasectl.hardware.wiring import board_settings
from phasectl.link.messages import Message
from phasectl.link.server import Responder
from phasectl_drivers.bridges.port import Device, SerialSettings
from phasectl_drivers.emulators.serve import DeviceServer, PtyServer
from phasectl_drivers.spi_board import SpiBoardSettings


class _Observed:
    """An emulated bridge whose changes of beam the air is told of."""

    def __init__(self, device: Device, air: Air) -> None:
        self._device, self._air = device, air

    @property
    def is_overdue(self) -> bool:
        return getattr(self._device, "is_overdue", False)

    def feed(self, data: bytes) -> bytes:
        reply = self._air.change(lambda: self._device.feed(data))
        self._air.observe()
        return reply


def serve_world(config: Config, on_ptys: bool, stack: ExitStack) -> tuple[dict[str, str], list[CodedWarning]]:
    """Start the servers, which end with the stack, and return their addresses and any doubts about the files."""
    if config.rx is not None:
        raise InputError("this serves one array; to rehearse a link with two ends, set simulation.emulate to true")
    if config.simulation.recording:
        raise InputError("a recording has no wire to serve; play it with `phasectl sweep` or `phasectl daemon`")
    board, simulation = board_settings(config.array, config.board), config.simulation
    bridges = []
    if isinstance(board, SpiBoardSettings):
        bridges = [bridge for bridge in board.bridges if isinstance(bridge, SerialSettings)]
    if len(bridges) != board.boards:
        raise InputError("only a serial bridge can be served; for the others, set simulation.emulate to true")
    if on_ptys and os.name != "posix":
        raise InputError("--pty: this system has no ptys; leave the flag out")
    world, addresses = simulated_world(config), {}
    if not isinstance(world, World):
        raise InputError("a simulated front end has no wire to serve; use it in the controller's own process")
    look_ahead = world.air.look_ahead
    for index, (bridge, device) in enumerate(zip(bridges, world.devices, strict=True)):
        observed, port = _Observed(device, world.air), _port_for(bridge, index, simulation.board_port)
        server = PtyServer(observed, look_ahead) if on_ptys else DeviceServer(observed, port, look_ahead)
        addresses[f"board{index or ''}"] = stack.enter_context(closing(server)).url

    def take_weights(request: Message) -> Message:
        reply = world.air.change(lambda: world.sink(request))
        world.air.observe()
        return reply

    addresses["baseband"] = stack.enter_context(closing(Responder(simulation.baseband, take_weights))).endpoint
    addresses["air"] = stack.enter_context(closing(Responder(simulation.air, ReceiverService(world.air)))).endpoint
    return addresses, world.warnings


def _port_for(bridge: SerialSettings, board: int, first_port: int) -> int:
    """Return the loopback port that the bridge names, or else one counted from `first_port`. Port 0 is any free one."""
    if named := re.fullmatch(r"socket://(?:127\.0\.0\.1|localhost):(\d+)", bridge.port or ""):
        return int(named[1])
    return first_port + 10 * board if first_port else 0

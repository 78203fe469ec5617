"""A tlkcore for a child process, with one BBox Lite and a UD Box that touch no network. It must run on Python 3.8.

It notes each call in `calls.jsonl`. A call misbehaves once if a file such as `setRFMode.hang` is in the same folder.
"""

import ctypes
import json
import os
import sys
import threading
from enum import Enum, Flag
from pathlib import Path
from types import SimpleNamespace

RetCode = Enum("RetCode", {"OK": 0, "ERROR_DISCONNECT": 32})
RFMode = Enum("RFMode", {"TX": 0, "RX": 1})
DevInterface = Flag("DevInterface", {"LAN": 1, "COMPORT": 2, "ALL": 3})
UDState = Enum("UDState", {"PLO_LOCK": 0})

print('{"id": 0, "error": "this print must not be taken for an answer"}')
os.write(1, b"\xff and neither must one from compiled code, with no end of line")
assert sys.stdin.read() == ""


def _reply(data=None):
    return SimpleNamespace(RetCode=RetCode.OK, RetMsg="", RetData=data)


def _crash():
    print("\nthe library has crashed")
    os._exit(7)


MISHAPS = {
    "hang": lambda: threading.Event().wait(),
    "freeze": lambda: ctypes.PyDLL(None).sleep(600),  # compiled code that hangs and lets no other thread run
    "crash": _crash,
    "raise": lambda: 1 / 0,
    "refuse": lambda: SimpleNamespace(RetCode=RetCode.ERROR_DISCONNECT, RetMsg="no cable", RetData=None),
}


class TLKCoreService:
    """Like an older release, it has no fast parallel mode. It finds its methods only as they are asked for."""

    running = True

    def __init__(self, working_root):
        self._folder = Path(working_root)
        self._beam = {}
        self._answers = {
            "scanDevices": lambda interface: _reply(),
            "getScanInfo": lambda: _reply({"L1-28": ("127.0.0.1", 9, False), "UD-1": ("127.0.0.1", 15, False)}),
            "getDevTypeName": lambda sn: "UDBox" if sn == "UD-1" else "BBoxLite",
            "getChannelCount": lambda sn: _reply(4),
            "getFrequencyList": lambda sn: _reply([28.0]),
            "getDR": lambda sn, mode: _reply({RFMode.TX: [0.0, 15.0], RFMode.RX: [0.0, 9.0]}[mode]),
            "getELEDR": lambda sn: _reply({0: [7.5], 1: [6.0]}),
            "setChannelGainPhase": lambda sn, channel, db, deg: _reply(self._beam.update(db=db, deg=deg)),
            "getBeamGainList": lambda sn: _reply([self._beam["db"]]),
            "getBeamPhaseList": lambda sn: _reply([self._beam["deg"]]),
            "getUDState": lambda sn, item: _reply(int(item is UDState.PLO_LOCK)),
        }
        for name in ("initDev", "DeInitDev", "setRFMode", "setOperatingFreq", "switchChannel", "setUDFreq"):
            self._answers[name] = lambda *_: _reply()

    def __getattr__(self, name):
        if name not in self._answers:
            raise AttributeError(name)

        def call(*arguments, **keywords):
            where = {"pid": os.getpid(), "thread": threading.get_ident()}
            noted = {"call": [name, *arguments, *keywords.values()], **where}
            with (self._folder / "calls.jsonl").open("a") as calls:
                calls.write(json.dumps(noted, default=str) + "\n")
            print("chatter " * 2000)
            for mishap in self._folder.glob(f"{name}.*"):
                mishap.unlink()
                return MISHAPS[mishap.suffix[1:]]()
            return self._answers[name](*arguments, **keywords)

        return call

"""The program that runs tlkcore under another Python, since tlkcore has no build for ours. `child.py` is its other end.

It stands alone, needs only the standard library, and must go on working on Python 3.8. Each request is one line of JSON
on its standard input, and each answer, with the same `id`, is one on its standard output.
"""

import enum
import json
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import IO, Any

_ENUMS = ("RFMode", "DevInterface", "UDState")


class Host:
    """The requests. An exception that one raises becomes its answer."""

    library: Any
    service: Any

    def load(self) -> Any:
        """Import tlkcore, and return the members of its enums."""
        import tlkcore

        if not hasattr(tlkcore, "TLKCoreService"):  # any folder of that name can be imported
            raise ImportError(f"{tlkcore!r} has no TLKCoreService")
        self.library = tlkcore
        members = {name: getattr(tlkcore, name).__members__ for name in _ENUMS}
        return {name: {key: member.value for key, member in members[name].items()} for name in _ENUMS}

    def start(self, working_root: str) -> bool:
        self.service = self.library.TLKCoreService(working_root=working_root)
        return bool(self.service.running)

    def has(self, name: str) -> bool:
        return hasattr(self.service, name)

    def call(self, name: str, arguments: Any, keywords: Any) -> Any:
        keywords = {key: self._restored(value) for key, value in keywords.items()}
        reply = getattr(self.service, name)(*map(self._restored, arguments), **keywords)
        if hasattr(reply, "RetCode"):
            return {"code": reply.RetCode.name, "text": str(reply.RetMsg or ""), "data": _plain(reply.RetData)}
        return {"data": _plain(reply)}

    def _restored(self, argument: Any) -> Any:
        if isinstance(argument, dict):
            return getattr(getattr(self.library, argument["enum"]), argument["name"])
        return argument


def _plain(value: Any) -> Any:
    """Return the value in a form that JSON can carry. A dictionary goes as pairs, since its keys may be numbers."""
    if isinstance(value, enum.Enum):
        return _plain(value.value)
    if value is None or isinstance(value, (int, float, str)):
        return value
    if isinstance(value, dict):
        return {"pairs": [[key if isinstance(key, int) else str(key), _plain(each)] for key, each in value.items()]}
    if isinstance(value, (list, tuple)):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return _plain(value.tolist())
    return str(value)


def _describe(error: BaseException) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = "" if place.filename == __file__ else f" ({place.filename}:{place.lineno})"
    return f"{type(error).__name__}: {error}{where}"


class Server:
    """Makes every call on the same thread, unless that one is hung: the channels must still be told to switch off."""

    def __init__(self, answers: IO[str]) -> None:
        self._host = Host()
        self._answers = answers
        self._one_answer_at_a_time = threading.Lock()
        self._usual_thread_is_busy = False
        self._for_usual_thread: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def read(self, requests: IO[str]) -> None:
        """Hand the requests out, and end the process once phasectl has closed the pipe or has died."""
        try:
            for line in requests:
                if self._usual_thread_is_busy:
                    threading.Thread(target=self._serve_one, args=[json.loads(line)], daemon=True).start()
                else:
                    self._usual_thread_is_busy = True
                    self._for_usual_thread.put(json.loads(line))
        finally:
            os._exit(0)  # An ordinary exit would wait for a hung call, and keep the unit's connection open.

    def serve(self) -> None:
        while True:
            answer = self._answer_to(self._for_usual_thread.get())
            self._usual_thread_is_busy = False  # first, since the next request follows the answer at once
            self._send(answer)

    def _serve_one(self, request: Any) -> None:
        self._send(self._answer_to(request))

    def _answer_to(self, request: Any) -> str:
        try:
            value = getattr(self._host, request["do"])(*request["with"])
            return json.dumps({"id": request["id"], "value": value})
        except BaseException as error:  # even sys.exit
            return json.dumps({"id": request["id"], "error": _describe(error)})

    def _send(self, answer: str) -> None:
        with self._one_answer_at_a_time:
            self._answers.write(answer + "\n")
            self._answers.flush()


def main() -> None:
    # A service manager signals every process of a job at once, and this one must outlast the switching off.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    # Our neighbours, such as board.py, must not hide the modules that tlkcore imports.
    sys.path[:] = [folder for folder in sys.path if Path(folder).resolve() != Path(__file__).resolve().parent]

    # The pipes move to descriptors of their own, so that nothing that tlkcore prints or reads can touch them.
    requests, answers = os.fdopen(os.dup(0), encoding="ascii"), os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    answers.write("\n")  # ends anything that was printed before this program began

    server = Server(answers)
    threading.Thread(target=server.read, args=[requests], daemon=True).start()
    server.serve()


if __name__ == "__main__":
    main()

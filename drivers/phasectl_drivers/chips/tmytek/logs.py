"""Keeps a program's logging as it was, while tlkcore sets up its own."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

_one_at_a_time = threading.Lock()


class _Setup(NamedTuple):
    """What `logging.basicConfig` and `logging.config` can change about one logger."""

    handlers: list[logging.Handler]
    level: int
    propagate: bool
    disabled: bool


@contextmanager
def keeping_our_logging() -> Iterator[None]:
    """Undo what the block does to the loggers that exist now, the root logger among them.

    The log files that it gives to the root logger pass to the loggers that it creates, so tlkcore still writes its own
    log. Its output to the screen is dropped, because that would be mixed with a command's.
    """
    root = logging.getLogger()
    with _one_at_a_time:
        before = {each: _Setup(list(each.handlers), each.level, each.propagate, each.disabled) for each in _loggers()}
        root.handlers = []  # out of reach, since a handler that is replaced is closed too
        try:
            yield
        finally:
            log_files = [handler for handler in root.handlers if isinstance(handler, logging.FileHandler)]
            for logger, setup in before.items():
                _restore(logger, setup)
            new = [each for each in _loggers() if each not in before and not each.name.startswith("phasectl")]
            _hand_over(log_files, [logger for logger in new if logger.parent not in new])


def _loggers() -> list[logging.Logger]:
    root = logging.getLogger()
    return [root, *(each for each in list(root.manager.loggerDict.values()) if isinstance(each, logging.Logger))]


def _restore(logger: logging.Logger, setup: _Setup) -> None:
    logger.handlers, logger.propagate, logger.disabled = setup.handlers, setup.propagate, setup.disabled
    logger.setLevel(setup.level)
    for handler in setup.handlers:
        # `logging.config` closes every handler in the program. A file is opened again only if it is to be appended to.
        if isinstance(handler, logging.FileHandler) and handler.stream is None:
            handler.mode = "a"


def _hand_over(log_files: list[logging.FileHandler], loggers: list[logging.Logger]) -> None:
    for log_file in log_files:
        for logger in loggers:
            logger.addHandler(log_file)
        if not loggers:
            log_file.close()

"""Lets a bench tell that a request comes from inside its own strategy. Every request looks, so this loads nothing."""

from contextvars import ContextVar

bench_waiting = ContextVar[object]("bench_waiting", default=None)
"""While a lab's function runs, the bench whose sweep is waiting for it."""

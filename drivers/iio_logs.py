"""Logging what libiio reads and writes. It has no hook, so its binding's methods are wrapped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

from .logs import Traffic

_TRAFFIC: ContextVar[Traffic | None] = ContextVar("iio traffic", default=None)


@contextmanager
def logging_to(traffic: Traffic) -> Iterator[None]:
    """Log libiio's calls within the block. The binding is left alone unless DEBUG is on."""
    token = _TRAFFIC.set(traffic if traffic.is_on else None)
    try:
        yield
    finally:
        _TRAFFIC.reset(token)


def log_context(context: Any) -> None:
    """Say what a new context is, and begin to log its attributes and buffers."""
    if traffic := _TRAFFIC.get():
        _wrap_binding()
        for name, value in {"description": context.description, **context.attrs}.items():
            traffic.sent(f"read context {name}")
            traffic.received(value)


@cache
def _wrap_binding() -> None:
    import iio

    binding: Any = iio

    def of_device(device: Any) -> str:
        label = binding._d_get_label(device) if hasattr(binding, "_d_get_label") else None
        return (label or binding._d_get_name(device) or binding._d_get_id(device)).decode()

    def of_channel(channel: Any) -> str:
        direction = "output" if binding._c_is_output(channel) else "input"
        device = of_device(binding._channel_get_device(channel))
        return f"{device} {direction} {binding._c_get_id(channel).decode()}"

    def wrap_attribute(kind: Any, place: Callable[[Any], str]) -> None:
        kind._read = _logged(kind._read, lambda one: f"read {place(one)} {one.name}")
        kind._write = _logged(
            kind._write, lambda one, value: f"write {place(one)} {one.name} {value}"
        )

    wrap_attribute(binding.ChannelAttr, lambda attribute: of_channel(attribute._channel))
    wrap_attribute(binding.DeviceAttr, lambda attribute: of_device(attribute._device))
    wrap_attribute(binding.DeviceDebugAttr, lambda attribute: of_device(attribute._device))
    buffer = binding.Buffer
    buffer.refill = _logged(buffer.refill, lambda one: f"refill {len(one)} bytes")


def _logged(method: Callable[..., Any], request: Callable[..., str]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any) -> Any:
        if not (traffic := _TRAFFIC.get()):
            return method(*arguments)
        traffic.sent(request(*arguments))
        if (reply := method(*arguments)) is not None:
            traffic.received(reply)
        return reply

    return call

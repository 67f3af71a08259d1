"""A bench file's instruments, emulated on loopback."""

from contextlib import ExitStack
from numbers import Integral
from pathlib import Path
from typing import Self

import tomli_w

from ...drivers.emulators.loopback import Loopback, real_keys
from ...drivers.protocols import Setup
from ...drivers.registry import parse_settings
from ...model.errors import InputError
from ...model.support.toml_tables import blame
from ..bench.bench import Bench
from ..bench.derived_bench_file import movable_tables, temporary_bench
from ..engine.arguments import (
    BenchLike,
    command,
)


class Emulation:
    """Serves from construction until it is closed. `text` is its bench file, and `path` a copy."""

    def __init__(self, bench: Bench, free_ports: bool, left_over: int | None = None) -> None:
        if left_over is not None and not (isinstance(left_over, Integral) and left_over >= 0):
            raise InputError(f"left_over: {left_over!r} is no seed: give a whole number from 0")
        bench.require("receiver")
        tables = movable_tables(bench)
        with blame(bench.path):
            for role, settings in bench.settings.items():
                tables[role].pop("visa", None)
                if settings.is_virtual:
                    tables[role] |= real_keys(role, settings, bench.array)
                    free_ports = True
            real = {role: parse_settings(role, tables[role], Path()) for role in bench.settings}
            for settings in real.values():
                settings.check(Setup(bench.array))
            self._loopback = Loopback(bench.array, bench.virtual, real, free_ports)
        if left_over is not None:
            self._loopback.leave_used(left_over)
        for role, address in self._loopback.addresses.items():
            tables[role] |= address
        self.text = tomli_w.dumps(tables)
        self._file = ExitStack()
        self.path = self._file.enter_context(temporary_bench(tables, "emulated"))

    def close(self) -> None:
        self._loopback.stop()
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@command
def emulate(
    bench: BenchLike = "bench-vna",
    *,
    seed: int | None = None,
    free_ports: bool = False,
    left_over: int | None = None,
) -> Emulation:
    """Start emulators of a bench's instruments on 127.0.0.1.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name.
    seed
        Which virtual board, each with its own errors.
    free_ports
        Whether to take any free ports. Else it takes the bench's own, where those are local and
        free.
    left_over
        A seed, which picks a state that the instruments' last user may have left. With None they
        start as after power-up.

    Returns
    -------
    Emulation
        It serves until it is closed, or its `with` block ends. Its `path` is a bench file that
        reaches the emulators.

    Examples
    --------
    >>> with emulate(free_ports=True) as emulation:
    ...     len(Bench(emulation.path).array)
    8
    """
    return Emulation(Bench(bench, seed=seed), free_ports, left_over)

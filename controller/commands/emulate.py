"""A bench file's instruments, emulated on loopback."""

from contextlib import ExitStack
from pathlib import Path
from typing import Self

import tomli_w

from ...drivers.emulators.loopback import Loopback, real_keys
from ...drivers.protocols import Setup
from ...drivers.registry import parse_settings
from ...model.support.toml_tables import blame
from ..bench.bench import Bench
from ..bench.derived_bench_file import movable_tables, temporary_bench
from ..inputs.spec_file import Source


class Emulation:
    """Serves from construction until it is closed. `text` is its bench file, and `path` a copy."""

    def __init__(self, bench: Bench, free_ports: bool) -> None:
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


def emulate(
    bench: Source = "bench-vna", *, seed: int | None = None, free_ports: bool = False
) -> Emulation:
    """Start emulators of a bench on 127.0.0.1: on its own ports where those are local and free.

    >>> with emulate(free_ports=True) as emulation:
    ...     len(Bench(emulation.path).array)
    8
    """
    return Emulation(Bench(bench, seed=seed), free_ports)

"""Connecting a bench's instruments, and leaving them safe whatever happens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import TracebackType
from typing import Any, Self

import numpy as np

from ...drivers.addresses import canonical
from ...drivers.logs import connect_logged
from ...drivers.protocols import (
    EMULATED,
    Beamformer,
    Gimbal,
    Instrument,
    Positioner,
    Receiver,
    Sampler,
    Settings,
    Sweeper,
    Switch,
)
from ...model.errors import BeamloopError, InputError, InstrumentError, note
from ...model.hardware.codes import Codes
from ...model.patterns.pattern import Origin
from ...model.support.paths import wrong_type
from ...model.support.toml_tables import blame
from ...model.units import counted
from ..inputs.spec_file import Source
from .bench_file import ROLES, BenchFile
from .locks import reserving
from .signals import terminable, uninterruptible

_LASTING = ("beamformer", "switch")  # what goes on working after it is closed
_UNSAFE = "the {} may not be safe, so check it by hand: {}"


class Bench(BenchFile):
    """An array and its instruments, as a bench file describes them.

    Reading the file contacts nothing. A `with` block connects the instruments, and another process
    is then refused them. If it ends well, the beam stays applied. If it ends by an error, Ctrl-C or
    SIGTERM, the VNA's source and TX are turned off and the positioner is stopped. Connecting a
    radio as the receiver sets a beam of its own, to find the source.

    A command connects a bench for as long as it needs it. One that is connected already stays so.

    Parameters
    ----------
    source
        A bench file, the name of a shipped one, or another `Bench` whose file is taken.
    roles
        Which of "receiver", "beamformer", "switch" and "positioner" are connected.
    seed
        Which virtual board, each with its own errors. By default it is the file's.

    Attributes
    ----------
    array : Array
        As it was designed.
    identities : dict
        What each instrument has called itself, by role.

    Raises
    ------
    InputError
        If the file is wrong.
    InstrumentError
        On entering the block, if an instrument is missing, silent or in use.

    Examples
    --------
    >>> from beamloop.model import Codes
    >>> with Bench("bench-virtual") as bench:
    ...     bench.beamformer.apply(Codes(gain=[127] * 8, phase=0))
    ...     angle_deg = bench.positioner.move_to(10)
    ...     s21 = bench.receiver.read().value
    """

    _opens_its_file = True
    """Whether it connects what its file names, as it would if it were read from that again."""

    def __init__(
        self, source: "Source | Bench", roles: Collection[str] = ROLES, seed: int | None = None
    ) -> None:
        if not (isinstance(roles, Collection) and all(isinstance(role, str) for role in roles)):
            raise wrong_type(roles, "roles", f"a list of any of {', '.join(ROLES)}")
        super().__init__(source, seed)
        self.roles = roles
        self._open: dict[str, Any] = {}
        self._blocks: list[ExitStack] = []
        """Of each `with` block that it is in. Only the outermost connects and closes."""
        self._left_on: set[str] = set()
        self.identities: dict[str, str] = {}
        self.checks: dict[str, Callable[[Bench], None]] = {}
        """What is asked of the bench each time that it has connected; any of them may refuse it."""

    @contextmanager
    def _lent(self, roles: Collection[str] = ROLES) -> Iterator[Self]:
        """To a command, which needs only `roles`, and whose calibration adds checks and a gain."""
        if self.array is not self._setup.array or (self.settings, self.virtual) != self._as_read:
            note(
                f"the bench was changed after {self.path} was read, and is stored without "
                "that change: to repeat or resume this run as it is, make it in the file"
            )
        own = self.roles, self.checks, self.settings
        self.roles = [role for role in roles if role in self.roles]
        self.checks, self.settings = dict(self.checks), dict(self.settings)
        try:
            yield self
        finally:
            self.roles, self.checks, self.settings = own

    def __repr__(self) -> str:
        drivers = dict.fromkeys(settings.driver for settings in self.settings.values())
        parts = [counted(len(self.array), "element"), *drivers]
        if self.is_connected:
            parts.append("connected")
        return f"<{type(self).__name__} {self.path.stem}: {', '.join(parts)}>"

    @property
    def is_connected(self) -> bool:
        """Whether it is in a `with` block."""
        return bool(self._blocks)

    @property
    def origin(self) -> Origin:
        """What its readings are: simulated if any connected instrument is an emulator."""
        return "simulated" if EMULATED in " ".join(self.identities.values()) else "measured"

    def _instrument(self, role: str) -> Any:
        self.require(role)
        if role not in self._open:
            raise BeamloopError(f"the {role} is not connected: use the bench in a with block")
        return self._open[role]

    @property
    def beamformer(self) -> Beamformer:
        """The connected beamformer, which applies `Codes`."""
        return self._instrument("beamformer")

    @property
    def receiver(self) -> Receiver:
        """The connected receiver, which takes a `Reading`."""
        return self._instrument("receiver")

    @property
    def sweeper(self) -> Sweeper:
        """The receiver, if it sweeps frequency."""
        if not self.can_sweep:
            raise InputError(f"{self.path}: a band needs a VNA as the [receiver]")
        return self._instrument("receiver")

    @property
    def switch(self) -> Switch:
        """The connected switch, which holds masks and plays tables."""
        return self._instrument("switch")

    @property
    def positioner(self) -> Positioner:
        """The connected positioner, which turns to an angle in degrees."""
        return self._instrument("positioner")

    @property
    def gimbal(self) -> Gimbal:
        """The positioner, if it has a second axis."""
        if self.elevation_limits_deg is None:
            raise InputError(f"{self.path}: this needs a second axis: add [positioner.elevation]")
        return self._instrument("positioner")

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self.is_connected:
                stack.push(self._make_safe)
                self._restore_gain()
            else:
                self.identities.clear()
                self._connect_all(stack)
            for check in self.checks.values():
                check(self)
            self._blocks.append(stack.pop_all())
        return self

    def _connect_all(self, stack: ExitStack) -> None:
        stack.enter_context(terminable())
        for role in self.settings:
            if role in self.roles:
                self._reserve(role, stack)
        stack.push(self._shut_down)
        # After one fails the rest are still opened, for they may need to be made safe.
        failures = [self._connect(role) for role in ROLES if role in self.roles]
        if failures := [failure for failure in failures if failure]:
            raise type(failures[0])("\n".join(map(str, failures)))
        self._find_source()

    def _find_source(self) -> None:
        if isinstance(receiver := self._open.get("receiver"), Sampler):
            receiver.find_source(self._scramble)

    def _restore_gain(self) -> None:
        """A calibration holds at one gain, so a radio that has chosen another is connected anew."""
        radio = self._open.get("receiver")
        if not (isinstance(radio, Sampler) and "receiver" in self.roles):
            return
        wanted_db = getattr(self.settings["receiver"], "gain_db", None)
        if wanted_db is not None and round(wanted_db) != round(radio.gain_db):
            self._open.pop("receiver").close()
            if failure := self._connect("receiver"):
                raise failure
            self._find_source()

    def _reserve(self, role: str, locks: ExitStack) -> None:
        for address in self.settings[role].addresses:
            locks.enter_context(reserving(role, canonical(address)))

    def _scramble(self, seed: int) -> None:
        """Face the source with every element on, in random phases."""
        count = len(self.array)
        if "positioner" in self._open and self.limits_deg:
            self.positioner.move_to(self.facing_deg)
        if "switch" in self._open:
            self.switch.hold(2**count - 1)
        if "beamformer" in self._open:
            self.beamformer.apply(self._scrambled_codes(seed))

    def _scrambled_codes(self, seed: int) -> Codes:
        _, gains, phases = self.table.shape
        return Codes(gains - 1, np.random.default_rng(seed).integers(phases, size=len(self.array)))

    @contextmanager
    def _joined_by(self, role: str) -> Iterator[None]:
        """Connect one more instrument for a part of a `with` block, and leave it safe."""
        if role in self._open:
            yield
            return
        with ExitStack() as stack:
            self._reserve(role, stack)
            if failure := self._connect(role):
                raise failure
            try:
                yield
            except BaseException:
                with uninterruptible(), suppress(InstrumentError):
                    self._open[role].make_safe()
                raise
            finally:
                self._open.pop(role).close()

    def _connect(self, role: str) -> BeamloopError | None:
        if role in self.settings:
            try:
                with blame(self.path):
                    self._open[role] = instrument = self._open_driver(role)
            except BeamloopError as error:
                return error
            self.identities[role] = instrument.identity
        return None

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._blocks.pop().__exit__(kind, error, trace)

    def _make_safe(self, kind: object, error: BaseException | None, trace: object) -> None:
        """After an error, and with the instruments left connected."""
        if error is None:
            return
        with uninterruptible():
            for role, instrument in self._open.items():
                try:
                    instrument.make_safe()
                except Exception as fault:
                    error.add_note(_UNSAFE.format(role, fault))

    def _shut_down(self, kind: object, error: BaseException | None, trace: object) -> None:
        with uninterruptible():  # a second Ctrl-C must wait
            instruments: dict[str, Instrument] = self._open
            self._open, faults = {}, []
            self._left_on = set() if error else instruments.keys() & _LASTING
            for role, instrument in instruments.items():
                went_wrong = error is not None or faults
                for step in ([instrument.make_safe] if went_wrong else []) + [instrument.close]:
                    try:
                        step()
                    except Exception as fault:
                        faults.append(_UNSAFE.format(role, fault))
        if error is not None:
            for fault in faults:
                error.add_note(fault)
        elif faults:
            raise InstrumentError("\n".join(faults))

    def _abandon(self, error: BaseException) -> None:
        """Make it safe for a run that has failed, even if its `with` block had ended well."""
        if self.is_connected:
            self._make_safe(None, error, None)
            return
        with uninterruptible(), ExitStack() as locks:
            for role in sorted(self._left_on - self._open.keys()):
                try:
                    self._open[role] = self._reconnect(role, locks)
                except BeamloopError as fault:
                    error.add_note(_UNSAFE.format(role, fault))
            self._shut_down(None, error, None)

    def _reconnect(self, role: str, locks: ExitStack) -> Instrument:
        self._reserve(role, locks)
        return self._open_driver(role)

    def _open_driver(self, role: str) -> Instrument:
        settings: Settings = self.settings[role]
        return connect_logged(role, settings.driver, lambda: settings.connect(self._setup))


def as_bench(source: Source | Bench) -> Bench:
    """A bench that is given as an object, or by its file."""
    return source if isinstance(source, Bench) else Bench(source)

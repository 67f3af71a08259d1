"""A bench: its file, its instruments, and leaving them safe whatever happens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from ...calibration.acquisition.receiver_kind import Reception
from ...calibration.acquisition.settings import LoopSettings
from ...drivers.addresses import canonical
from ...drivers.emulators import virtual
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
    Setup,
    Sweeper,
    Switch,
)
from ...drivers.registry import parse_settings
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import BeamloopError, InputError, InstrumentError, note
from ...model.formats.array_table import ArraySpec
from ...model.hardware.codes import Codes, StateTable
from ...model.patterns.pattern import Origin
from ...model.support.lengths import Length, note_bare
from ...model.support.paths import as_path, wrong_type
from ...model.support.toml_tables import Section, blame
from ...model.units import counted
from ..inputs.array_shape import check_shape
from ..inputs.spec_file import Source, Spec, locate, named_files, read_tables
from .locks import reserving
from .signals import terminable, uninterruptible

ROLES = ("receiver", "beamformer", "switch", "positioner")  # the order in which they are made safe
_LASTING = ("beamformer", "switch")  # what goes on working after it is closed
_USUAL_RANGE_WL = (10, 500)  # a room's few metres lie below, and its millimetres above
_UNSAFE = "the {} may not be safe, so check it by hand: {}"


class RangeSettings(Section):
    """The `[range]` table."""

    distance: Length | None = None
    """From the array to the source."""
    retries: Annotated[int, Field(strict=True, ge=0, le=1000)] = 2
    """How often a step is repeated after a lost link."""

    def check_distance(self, frequency_hz: float | None) -> None:
        """Note a bare distance that seems to lack its unit."""
        if isinstance(self.distance, str) or not self.distance:
            return
        if not _USUAL_RANGE_WL[0] <= self.distance < _USUAL_RANGE_WL[1]:
            unit = "m" if self.distance < _USUAL_RANGE_WL[0] else "mm"
            note_bare("[range] distance", self.distance, unit, frequency_hz)


class Bench:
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
        if isinstance(source, Bench):
            path, tables = source.path, dict(source._tables)
        else:
            as_path(source, "bench", "a Bench, a bench file or a shipped bench's name")
            path = locate(source)
            tables = read_tables(path, ("array", *ROLES, "loop", "range", "virtual"), "bench")
        if seed is not None:
            tables["virtual"] = tables.get("virtual", {}) | {"seed": seed}
        self.path: Path = path
        self._tables: dict[str, Any] = tables
        """As they were read, with the seed that was given. The file may have changed since."""
        self.roles = roles
        self._open: dict[str, Any] = {}
        self._blocks: list[ExitStack] = []
        """Of each `with` block that it is in. Only the outermost connects and closes."""
        self._left_on: set[str] = set()
        self.identities: dict[str, str] = {}
        self.checks: dict[str, Callable[[Bench], None]] = {}
        """What is asked of the bench each time that it has connected; any of them may refuse it."""
        with blame(path):
            for name in ("array", "switch" if "switch" in tables else "beamformer"):
                if name not in tables:
                    raise InputError(f"[{name}] is missing: add it")
            layout = ArraySpec.parse(tables["array"], "array", path.parent)
            self.array = layout.build()
            if self.array.subarrays is not None:
                raise InputError("[array]: a bench has one element a channel: remove the subarrays")
            self.loop = LoopSettings.parse(tables.get("loop", {}), "loop")
            self.range = RangeSettings.parse(tables.get("range", {}), "range")
            self.distance_wl = layout.wavelengths("[range] distance", self.range.distance or 0)
            """From the array to the source; 0 if it is not known."""
            self.range.check_distance(self.array.frequency_hz)
            self.settings: dict[str, Any] = {
                role: parse_settings(role, tables[role], path.parent)
                for role in ROLES
                if role in tables
            }
            if len({settings.is_virtual for settings in self.settings.values()}) > 1:
                raise InputError('driver = "virtual" should be in every role or in none')
            board = tables.get("virtual", {})
            self.virtual = virtual.VirtualSettings.parse(board, "virtual", path.parent)
            self._setup = Setup(self.array, {virtual.SETTINGS: self.virtual})
            for role, settings in self.settings.items():
                with blame(f"[{role}]"):
                    settings.check(self._setup)
        self.files = tuple(named_files(layout, self.virtual, *self.settings.values()))
        self._as_read = dict(self.settings), self.virtual

    @staticmethod
    def of(source: "Source | Bench", roles: Collection[str] = ROLES) -> "Bench":
        """Take a bench that is given as an object or by its file.

        Parameters
        ----------
        source
            A `Bench`, a bench file, or the name of a shipped one.
        roles
            Those to connect, of a bench that is read from its file.

        Returns
        -------
        Bench
        """
        return source if isinstance(source, Bench) else Bench(source, roles)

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

    @cached_property
    def table(self) -> StateTable:
        """The beamformer's nominal table of states."""
        self.require("beamformer")
        return self.settings["beamformer"].nominal_table(len(self.array))

    @property
    def limits_deg(self) -> tuple[float, float] | None:
        """The positioner's range, or None if there is none."""
        return self.settings["positioner"].limits_deg if "positioner" in self.settings else None

    @property
    def elevation_limits_deg(self) -> tuple[float, float] | None:
        """The range of the positioner's second axis, or None if there is none."""
        positioner = self.settings.get("positioner")
        return positioner.elevation_limits_deg if positioner else None

    @property
    def can_sweep(self) -> bool:
        """Whether the receiver sweeps frequency."""
        return "receiver" in self.settings and self.settings["receiver"].can_sweep

    @property
    def facing_deg(self) -> float:
        """The angle nearest to boresight at which the source can be seen."""
        return float(np.clip(0, *self.limits_deg)) if self.limits_deg else self.loop.source_deg

    @property
    def is_tunable(self) -> bool:
        """Whether the array is known at other frequencies than its own."""
        return isinstance(self.array, ModelArray) and self.array.frequency_hz is not None

    @property
    def reception(self) -> Reception:
        """What the receiver can tell."""
        self.require("receiver")
        return Reception(self.settings["receiver"].has_phase, self.settings["receiver"].subarrays)

    @property
    def prompts(self) -> bool:
        """Whether a driver talks to the operator, and so needs the terminal."""
        return any(settings.prompts for settings in self.settings.values())

    @property
    def origin(self) -> Origin:
        """What its readings are: simulated if any connected instrument is an emulator."""
        return "simulated" if EMULATED in " ".join(self.identities.values()) else "measured"

    def require(self, role: str) -> None:
        """Refuse a bench that lacks an instrument.

        Parameters
        ----------
        role
            "receiver", "beamformer", "switch" or "positioner".

        Raises
        ------
        InputError
            If the bench file has no such table.
        """
        if role not in self.settings:
            raise InputError(f"{self.path}: [{role}] is missing, and this needs one: add it")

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


def array_of(spec: Spec, bench: Bench) -> Array:
    """On a bench the array is the bench's. The spec's may differ from it in spacing alone."""
    if spec.array is not None:
        if len(spec.array) != len(bench.array):
            raise InputError(
                f"{spec.path}: [array] has {len(spec.array)} elements, and the bench {bench.path} "
                f"has {len(bench.array)}: remove the spec's [array], or use another bench"
            )
        check_shape(spec.path, spec.array, bench.array)
        note("the bench's [array] is used, not the spec's")
    return bench.array


def array_at(bench: Bench, frequency_hz: float | None) -> Array:
    """Its array where a radio has found the source, as far as it is known there."""
    return bench.array.at(frequency_hz) if bench.is_tunable else bench.array

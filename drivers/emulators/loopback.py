"""The table of emulators: the virtual bench on 127.0.0.1, for the real client libraries."""

from collections.abc import Mapping
from typing import Any

from ...model.arrays.base import Array
from ...model.errors import InputError
from ..adar1000 import Adar1000Settings
from ..grbl import GrblSettings
from ..protocols import Settings
from ..rotctld import RotctldSettings
from ..sdr.phaser import INTERMEDIATE_HZ, PhaserSettings
from ..sdr.pluto import TUNING_HZ, PlutoSettings
from ..vna import VnaSettings
from . import switches, virtual
from .adar1000 import Chip
from .analysers import Cmt, Ena, LibreVna, Pna, Znb, Zva
from .emulator import IIO_URI, Emulator, Rack
from .grbl import Grbl
from .iiod import Iiod
from .phaser import LocalOscillator
from .physics import VirtualSettings
from .pluto import pluto
from .radio import FrontEnd
from .rotator import Rotator
from .server import HOST
from .truth import Truth

_RESOURCE, _ADDRESS = f"TCPIP::{HOST}::{{}}::SOCKET", f"{HOST}:{{}}"
_ANALYSERS = {"pna": Pna, "ena": Ena, "znb": Znb, "zva": Zva, "cmt": Cmt, "librevna": LibreVna}


class Loopback(Rack):
    """Emulators of a bench's real drivers. `addresses` has the keys that reach them, by role."""

    def __init__(
        self,
        array: Array,
        physics: VirtualSettings,
        drivers: Mapping[str, Settings],
        free_ports: bool,
    ) -> None:
        mode = getattr(drivers.get("beamformer"), "mode", None)
        etched = isinstance(drivers.get("receiver"), PhaserSettings)
        super().__init__(Truth(array, mode, physics, etched), free_ports)
        roles = sorted(drivers, key=lambda role: role != "beamformer")  # a Phaser joins its server
        try:
            self.addresses = {
                role: emulator_of(role, drivers[role].driver).start(self, drivers[role])
                for role in roles
            }
        except BaseException:
            self.stop()
            raise

    def __getattr__(self, name: str) -> Any:
        try:
            return self.parts[name]
        except KeyError:
            raise AttributeError(name) from None


def emulator_of(role: str, driver: str) -> Emulator:
    if driver not in EMULATORS[role]:
        raise InputError(f'[{role}] driver: there is no emulator of "{driver}"')
    return EMULATORS[role][driver]


def real_keys(role: str, settings: Settings, array: Array) -> dict[str, Any]:
    """The keys that turn the table of a virtual driver into that of a real one."""
    for driver, emulator in EMULATORS[role].items():
        if (keys := emulator.stands_for(settings, array)) is not None:
            return {"driver": driver} | keys
    raise InputError(f"[{role}]: no emulator stands for this virtual driver")


def _adar1000(rack: Rack, settings: Adar1000Settings) -> dict[str, Any]:
    chips = [Chip(label, settings, rack.truth) for label in settings.chips]
    rack.parts |= {"chips": chips, "iiod": Iiod(chips, rack.truth.settings.seed)}
    return {"uri": IIO_URI.format(rack.serve("beamformer", rack.parts["iiod"], settings.uri))}


def _as_adar1000(settings: Settings, array: Array) -> dict[str, Any]:
    channels = [*range(1, len(array) + 1), 0, 0, 0]
    chips = {f"BEAM{n // 4}": channels[n : n + 4] for n in range(0, len(array), 4)}
    return {"uri": IIO_URI.format(0), "chips": chips}


def _vna(rack: Rack, settings: VnaSettings) -> dict[str, Any]:
    name = settings.dialect or "pna"
    rack.parts["vna"] = rack.parts[name] = vna = _ANALYSERS[name](rack.truth, settings.parameter)
    if settings.correction:
        vna.calibrate()
    return {"resource": _RESOURCE.format(rack.serve("receiver", vna, settings.resource))}


def _as_vna(settings: Settings, array: Array) -> dict[str, Any] | None:
    fits = isinstance(settings, virtual.Receiver)
    return {"resource": _RESOURCE.format(65535)} if fits else None


def _pluto(rack: Rack, settings: PlutoSettings) -> dict[str, Any]:
    array_hz = rack.truth.frequency_hz
    assert array_hz

    def mix(lo_hz: float) -> tuple[float, bool]:
        offset_hz = lo_hz - (settings.intermediate_hz or array_hz)
        return array_hz + (-offset_hz if settings.mirrored else offset_hz), settings.mirrored

    rack.parts["pluto"] = devices = pluto(
        FrontEnd(rack.truth, settings), mix, settings.intermediate_hz or array_hz
    )
    return {"uri": IIO_URI.format(rack.serve("receiver", Iiod(devices), settings.uri))}


def _as_pluto(settings: Settings, array: Array) -> dict[str, Any] | None:
    if not isinstance(settings, virtual.Pluto):
        return None
    mixer = {"intermediate": "2.2 GHz"} if (array.frequency_hz or 0) > TUNING_HZ[1] else {}
    return {"uri": IIO_URI.format(0)} | mixer


def _phaser(rack: Rack, settings: PhaserSettings) -> dict[str, Any]:
    if "iiod" not in rack.parts:
        raise InputError('a Phaser needs its [beamformer], with driver = "adar1000"')
    rack.parts["oscillator"] = oscillator = LocalOscillator()
    rack.parts["iiod"].add(*oscillator.devices)
    rack.parts["pluto"] = devices = pluto(
        FrontEnd(rack.truth, settings), oscillator.mix, INTERMEDIATE_HZ
    )
    port = rack.serve("receiver", Iiod(devices), settings.pluto)
    return {"uri": IIO_URI.format(rack.servers["beamformer"].port), "pluto": IIO_URI.format(port)}


def _as_phaser(settings: Settings, array: Array) -> dict[str, Any] | None:
    fits = isinstance(settings, virtual.Phaser)
    return dict.fromkeys(["uri", "pluto"], IIO_URI.format(0)) if fits else None


def _rotctld(rack: Rack, settings: RotctldSettings) -> dict[str, Any]:
    rack.parts["rotator"] = rotator = Rotator(rack.truth, settings)
    return {"address": _ADDRESS.format(rack.serve("positioner", rotator, settings.address))}


def _as_rotctld(settings: Settings, array: Array) -> dict[str, Any]:
    keys: dict[str, Any] = {"address": _ADDRESS.format(65535)}
    if limits := getattr(settings, "elevation_limits_deg", None):  # a rotator's begins at 0
        keys["elevation"] = {"limits": list(limits), "zero": -limits[0]}
    return keys


def _grbl(rack: Rack, settings: GrblSettings) -> dict[str, Any]:
    rack.parts["grbl"] = grbl = Grbl(rack.truth, settings)
    return {"port": f"socket://{HOST}:{rack.serve('positioner', grbl, settings.port)}"}


EMULATORS: dict[str, dict[str, Emulator]] = {
    "beamformer": {"adar1000": Emulator(_adar1000, _as_adar1000)},
    "receiver": {
        "vna": Emulator(_vna, _as_vna),
        "pluto": Emulator(_pluto, _as_pluto),
        "phaser": Emulator(_phaser, _as_phaser),
    },
    "positioner": {"rotctld": Emulator(_rotctld, _as_rotctld), "grbl": Emulator(_grbl)},
    "switch": switches.EMULATORS,
}

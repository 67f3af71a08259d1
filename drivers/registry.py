"""The table of drivers. Other packages add to it through entry points."""

from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ..model.errors import InputError
from ..model.support.toml_tables import unknown
from .adar1000 import Adar1000Settings
from .emulators import virtual
from .emulators.switches import VirtualSwitch
from .grbl import GrblSettings
from .manual import ManualSettings
from .protocols import Settings
from .rotctld import RotctldSettings
from .sdr.phaser import PhaserSettings
from .sdr.pluto import PlutoSettings
from .switches.numato import NumatoSettings
from .switches.pico import PicoSettings
from .vna import VnaSettings

DRIVERS: dict[str, dict[str, type[Settings]]] = {
    "beamformer": {"adar1000": Adar1000Settings, "virtual": virtual.Beamformer},
    "receiver": {
        "vna": VnaSettings,
        "pluto": PlutoSettings,
        "phaser": PhaserSettings,
        "virtual": virtual.Receiver,
        "virtual-pluto": virtual.Pluto,
        "virtual-phaser": virtual.Phaser,
    },
    "switch": {"pico": PicoSettings, "numato": NumatoSettings, "virtual": VirtualSwitch},
    "positioner": {
        "rotctld": RotctldSettings,
        "grbl": GrblSettings,
        "manual": ManualSettings,
        "virtual": virtual.Positioner,
    },
}


def parse_settings(role: str, table: Any, folder: Path) -> Any:
    """Validate the table of one role, with the settings class of the driver that it names."""
    name = table.get("driver") if isinstance(table, dict) else None
    drivers = DRIVERS[role]
    if not isinstance(name, str):
        raise InputError(f"[{role}] driver: is missing: add one of {', '.join(drivers)}")
    if name in drivers:
        return drivers[name].parse(table, role, folder)
    plugins = entry_points(group=f"beamloop.{role}{'es' if role == 'switch' else 's'}")
    if name not in plugins.names:
        raise InputError(f"[{role}] driver: {unknown('driver', name, [*drivers, *plugins.names])}")
    try:
        settings = plugins[name].load()
    except (ImportError, AttributeError, OSError) as error:
        raise InputError(
            f'[{role}] driver: "{name}" did not load ({error}): install its package again'
        ) from None
    return settings.parse(table, role, folder)

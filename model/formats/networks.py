"""scikit-rf's networks, in place of a Touchstone file or of a folder of them."""

import sys
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError, note
from ..units import Reals
from .named_arrays import write_touchstone
from .numbered_folders import numbers_in, stacked
from .sparameters import Traces, by_name, varying

if TYPE_CHECKING:
    from skrf import Network
    from skrf.networkSet import NetworkSet

Networks: TypeAlias = "Network | NetworkSet | Sequence[Network] | Mapping[Any, Network]"
"""One sweep, or one for each angle, state or element."""

_ONE, _SEVERAL = Path("the network"), Path("the networks")


def networks_in(source: Any) -> list["Network"]:
    """Empty for any other object."""
    if "skrf" not in sys.modules:  # slow to import, and a caller who has a network has done so
        return []
    from skrf import Network
    from skrf.networkSet import NetworkSet

    if isinstance(source, Mapping):
        items: list[Any] = list(source.values())
    elif isinstance(source, list | tuple | NetworkSet):
        items = [source[index] for index in range(len(source))]
    else:
        items = [source]
    return items if all(isinstance(item, Network) for item in items) else []


def traces_of(source: Any) -> Traces:
    networks = networks_in(source)
    if len(networks) == 1:
        return _sweep(networks[0], _ONE)
    sweeps = [_sweep(one, Path(f"network {n}")) for n, one in enumerate(networks, start=1)]
    return stacked(_SEVERAL, sweeps, _variables(source, networks))


def _sweep(network: "Network", name: Path) -> Traces:
    return Traces(name, np.array(network.f, float), by_name(np.array(network.s)[None]))


def _variables(source: Any, networks: list["Network"]) -> dict[str, Reals]:
    """What tells the sweeps apart: their keys, or else their `params`, names or order."""
    if isinstance(source, Mapping):
        if all(isinstance(key, Real) for key in source):
            return {"number": np.array(list(source), float)}
        return numbers_in(_SEVERAL, [str(key).lower() for key in source])
    params = [network.params or {} for network in networks]
    shared = [key for key in params[0] if all(isinstance(p.get(key), Real) for p in params)]
    if found := varying({key: np.array([p[key] for p in params], float) for key in shared}):
        return found
    names = [str(network.name or "").lower() for network in networks]
    if len(set(names)) > 1 and all(any(map(str.isdigit, name)) for name in names):
        return numbers_in(_SEVERAL, names)
    return {"state": np.arange(len(networks), dtype=float)}


def write_networks(folder: Path, source: Any) -> Path:
    """Write a Touchstone file, or a folder of them, that reads back as `source`. Gives its path."""
    networks = networks_in(source)
    variables = traces_of(source).variables
    if len(networks) == 1:
        return _write(folder, "network", networks[0])
    (folder := folder / "networks").mkdir()
    words = ["".join(filter(str.isalpha, name)) or "number" for name in variables]
    for network, *numbers in zip(networks, *variables.values(), strict=True):
        digits = (np.format_float_positional(number + 0.0, 12, trim="-") for number in numbers)
        # After a single underscore, a word such as "deg" would be read as the last number's unit.
        name = "__".join(f"{word}_{text}" for word, text in zip(words, digits, strict=True))
        _write(folder, name, network)
    return folder


def _write(folder: Path, stem: str, network: "Network") -> Path:
    path = folder / f"{stem}.s{network.nports}p"
    if path.exists():
        raise InputError(f"{_SEVERAL}: two have the same numbers, {stem}: tell them apart")
    ohms = np.unique(network.z0)
    if len(ohms) == 1 and np.isreal(ohms[0]):
        write_touchstone(path, network.f, network.s, ohms[0].real)
    else:
        note("the S-parameters are stored as they are, without their reference impedances")
        write_touchstone(path, network.f, network.s)
    return path

"""calibration.npz: the fields of a `Calibration` as named arrays, behind a JSON header."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from ...model.hardware.codes import StateTable
from .channel_samples import ChannelSamples
from .quick_results import Band, Quality

FORMAT_VERSION = 1
FILE_NAME = "calibration.npz"

_PLAIN = ("angles_deg", "patterns", "leakage")


def write(path: Path, calibration: Mapping[str, Any]) -> None:
    """Store a calibration's fields, given by name."""
    header = {"format_version": FORMAT_VERSION}
    header |= {name: calibration[name] for name in ("sigma", "bench")}
    table = calibration["table"]
    np.savez(
        path,
        header=json.dumps(header),
        table_gains=table.gains.astype(np.complex64),
        table_sigma=np.asarray(table.sigma, np.float32),
        **{name: calibration[name] for name in _PLAIN},
        **_flattened("probe", calibration["probes"]),
        **_flattened("quality", calibration["quality"]),
        **_flattened("band", calibration["band"]),
    )


def read(path: Path) -> dict[str, Any]:
    """A calibration's fields by name, from its file or from the folder that holds it."""
    if path.is_dir():
        path /= FILE_NAME
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return _fields(path, stored)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: not a calibration: give a folder that calibrate or run wrote"
        ) from None


def _fields(path: Path, stored: Mapping[str, Any]) -> dict[str, Any]:
    header = json.loads(str(stored["header"]))
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {header['format_version']} is newer than this "
            f"beamloop's {FORMAT_VERSION}: upgrade beamloop"
        )
    sigma = stored["table_sigma"]  # a table that has none stores one NaN
    return {
        "table": StateTable(stored["table_gains"].astype(complex), sigma if sigma.ndim else None),
        **{name: stored[name] for name in _PLAIN},
        "sigma": header["sigma"],
        "probes": _rebuilt(ChannelSamples, "probe", stored),
        "bench": header["bench"],
        "quality": _rebuilt(Quality, "quality", stored) if "quality_method" in stored else None,
        "band": _rebuilt(Band, "band", stored) if "band_responses" in stored else None,
    }


def _flattened(prefix: str, part: object | None) -> dict[str, Any]:
    """Each field of a dataclass, under the name prefix_field."""
    if part is None:
        return {}
    return {f"{prefix}_{name}": value for name, value in vars(part).items()}


def _rebuilt(kind: Any, prefix: str, stored: Mapping[str, Any]) -> Any:
    values = (stored[f"{prefix}_{one.name}"] for one in fields(kind))
    return kind(*(value if value.ndim else value.item() for value in values))

"""Recorded IQ samples: NumPy's .npy, and SigMF recordings, archives and collections."""

import json
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import SEEK_END
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ..errors import InputError, note
from ..support.spelling import meant_path
from ..support.text import read_text
from ..support.toml_tables import blame
from ..units import Complexes

MAX_VALUES = 2**24
"""How many samples, of all channels together, are read from the start of a recording."""
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")
_Opener = Callable[[str], IO[bytes]]


@dataclass(frozen=True, eq=False)
class Recording:
    """`samples[channel, time]`, and the centre frequency if the file gives one."""

    samples: Complexes
    frequency_hz: float | None = None


def read_recording(path: str | Path) -> Recording:
    """A .npy of elements × samples; either file of a SigMF pair, or their common stem; a SigMF
    archive; or a SigMF collection with a recording for each element.
    """
    path = Path(path)
    stem = str(path).removesuffix(_META).removesuffix(_DATA)
    if path.suffix in (_META, _DATA) or (not path.exists() and Path(stem + _META).exists()):
        return _pair(Path(stem + _META))
    if path.suffix == ".sigmf-collection":
        return _collection(path)
    with _reading(path):
        return _archive(path) if ".sigmf" in path.suffixes else Recording(_npy(path))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    with blame(path):
        try:
            yield
        except (OSError, EOFError, zlib.error, LZMAError, zipfile.BadZipFile) as error:
            where = Path(getattr(error, "filename", None) or path).name
            problem = getattr(error, "strerror", None) or "it is damaged"
            is_absent = isinstance(error, FileNotFoundError) and not path.exists()
            cure = meant_path(path) if is_absent else "check the path"
            raise InputError(f"cannot read {where} ({problem}): {cure}") from None


def _npy(path: Path) -> Complexes:
    with path.open("rb") as file:
        if file.read(6) != b"\x93NUMPY":
            raise InputError("is neither a .npy file nor SigMF: save the samples with numpy.save")
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header raises whatever Python's tokenizer does
        if "object" in str(error):
            raise InputError("holds pickled objects, which could run code: not opened") from None
        raise InputError("is cut short or damaged: save it again") from None
    if values.dtype.kind != "c":
        raise InputError(f"holds {values.dtype}, and IQ samples are complex: save I + jQ")
    if values.ndim == 2 and 0 < len(values) <= values.shape[1]:
        values = values[:, : _kept(values.shape[1], len(values))]
    return np.array(values, complex)


def _kept(samples: int, channels: int) -> int:
    if samples * channels > MAX_VALUES:
        note(f"only the first {MAX_VALUES // channels:,} of {samples:,} samples are used")
    return min(samples, MAX_VALUES // channels)


def _pair(meta: Path) -> Recording:
    text = read_text(meta)
    with _reading(meta):
        return _sigmf(text, meta.stem, lambda name: meta.with_name(name).open("rb"))


def _archive(path: Path) -> Recording:
    """Members are read in place: nothing is unpacked."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            return _member(zipped.namelist(), zipped.open)
    try:
        with tarfile.open(path) as tarred:
            extract: Any = tarred.extractfile
            return _member([member.name for member in tarred if member.isfile()], extract)
    except tarfile.TarError:
        raise InputError("is not a whole SigMF archive: copy it again") from None


def _member(names: list[str], opener: _Opener) -> Recording:
    metas = [PurePosixPath(name) for name in names if name.endswith(_META)]
    if len(metas) != 1:
        raise InputError(f"holds {len(metas)} recordings: unpack it, and name one or a collection")

    def beside(name: str) -> IO[bytes]:
        if (member := str(metas[0].with_name(name))) not in names:
            raise InputError(f"the archive lacks {name}")
        return opener(member)

    with beside(metas[0].name) as file:
        return _sigmf(file.read(2**26).decode("utf-8-sig", "replace"), metas[0].stem, beside)


def _collection(path: Path) -> Recording:
    text = read_text(path)
    with blame(path), _understanding():
        streams = json.loads(text)["collection"]["core:streams"]
        names = [one["name"] if isinstance(one, dict) else one[0] for one in streams]
        metas = [path.with_name(name + _META) for name in names]
        first, *others = (_pair(meta) for meta in metas)
        if any(other.samples.shape[1] != first.samples.shape[1] for other in others):
            raise InputError("its recordings differ in length, so they were not taken together")
    return Recording(np.vstack([one.samples for one in (first, *others)]), first.frequency_hz)


@contextmanager
def _understanding() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}") from None
    except KeyError as error:
        raise InputError(f"not SigMF metadata: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise InputError("not SigMF metadata: a field has the wrong type or value") from None


def _sigmf(text: str, stem: str, opener: _Opener) -> Recording:
    with _understanding():
        meta = json.loads(text)
        head, captures = meta["global"], meta.get("captures") or [{}]
        kind, channels = _number_type(head["core:datatype"]), int(head.get("core:num_channels", 1))
        starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
        headers = [int(capture.get("core:header_bytes", 0)) for capture in captures]
        tunings = [float(c["core:frequency"]) for c in captures if c.get("core:frequency")]
        extra = sum(headers) + int(head.get("core:trailing_bytes", 0))
        if channels < 1 or min(*headers, extra) < 0 or starts != sorted(starts):
            raise ValueError
        data = opener(head.get("core:dataset") or stem + _DATA)
    with data:
        frame = 2 * channels * kind.itemsize
        total, rest = divmod(data.seek(0, SEEK_END) - extra, frame)
        if total < 0 or rest:
            raise InputError(
                f"the data is not a whole number of samples of {channels} channels: "
                "it is cut short, or core:datatype or core:num_channels is wrong"
            )
        kept, parts = _kept(total, channels), []
        data.seek(0)
        ends = [min(start - int(head.get("core:offset", 0)), kept) for start in starts[1:]]
        for header, begin, end in zip(headers, [0, *ends], [*ends, kept], strict=True):
            data.seek(data.tell() + header)
            parts.append(data.read(max(end - begin, 0) * frame))
    if len(set(tunings)) > 1:
        raise InputError("the receiver was retuned between captures: cut out one of them")
    values = np.frombuffer(b"".join(parts), kind).astype(float)
    if kind.kind != "f":
        values = values / 2 ** (8 * kind.itemsize - 1) - (kind.kind == "u")
    return Recording(values.view(complex).reshape(-1, channels).T, tunings[0] if tunings else None)


def _number_type(datatype: str) -> np.dtype[Any]:
    """Of an I or a Q."""
    if not (match := _DATATYPE.fullmatch(datatype)):
        raise InputError(f'core:datatype "{datatype}" is not a SigMF type, such as cf32_le')
    if match[1] == "r":
        raise InputError(f"{datatype} is real, and IQ samples are complex: record I and Q")
    order = ">" if match[3] == "b" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}")

"""The command init."""

from pathlib import Path

from ... import configs
from ...model.errors import InputError
from ...model.support.paths import FilePath, as_path
from ...model.support.toml_tables import unknown
from ..engine.arguments import (
    command,
)

_TEMPLATES = {"bench": "bench-template", "spec": "spec-template"}


@command
def init(name: str | None = None, *, out: FilePath | None = None) -> list[Path]:
    """Write a commented bench or spec file, or a copy of a shipped config.

    Parameters
    ----------
    name
        "bench", "spec", or a shipped config's name. With None it writes bench.toml and spec.toml.
    out
        The file to write. By default it is NAME.toml.

    Returns
    -------
    list of Path
        The TOML files. Any data files that they name are written beside them.

    Raises
    ------
    InputError
        If the name is unknown, or the file exists.
    """
    if name is None and out is not None:
        raise InputError('say what to write to that file: "bench" or "spec"')
    out = None if out is None else as_path(out, "out", "the path of a new file")
    names = [str(name).removesuffix(".toml")] if name else list(_TEMPLATES)
    shipped = configs.names()
    paths = [Path(out or f"{one}.toml") for one in names]
    for one, path in zip(names, paths, strict=True):
        if one not in (*_TEMPLATES, *shipped):
            raise InputError(unknown("config", one, [*_TEMPLATES, *shipped]))
        if path.exists():
            raise InputError(
                f"{path}: already exists, and is never overwritten: "
                f"name another file, as in: beamloop init {one} --out my-{path.name}"
            )
    for one, path in zip(names, paths, strict=True):
        config = configs.find(_TEMPLATES.get(one, one))
        text = config.read_text(encoding="utf-8")
        path.write_text(text, encoding="utf-8")
        for data in config.parent.iterdir():  # a config names its data files by relative paths
            if f'"{data.name}"' in text and not path.with_name(data.name).exists():
                path.with_name(data.name).write_bytes(data.read_bytes())
    return paths

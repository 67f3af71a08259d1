"""The flags that settle how a file is read."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

_FLAGS: dict[str, tuple[type, str]] = {
    "frequency": (str, 'Of several in a file, such as "10.3 GHz".'),
    "polarization": (str, "x, y, theta, phi, rhcp, lhcp or total."),
    "boresight": (str, "The file's axis that the array faces: z or x."),
    "plane": (float, "Take only the cut at this φ."),
    "element": (int, "Take only this element, as the file numbers it."),
    "block": (int, "Of several sets of data in a file, from 1."),
    "parameter": (str, "Of S-parameters; by default S21."),
    "by": (str, "What a folder's files are numbered by: angle or code."),
    "column": (str, "A table's column of levels, by name or number."),
    "scale": (str, "Of levels with no unit: db, linear or power."),
    "angles": (str, "Of angles with no unit: degrees or radians."),
}


def reads_files(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the flags, which reach its `**options` as a Python caller would name them."""

    @wraps(function)
    def settled(**given: Any) -> Any:
        from ...model.formats import ReadOptions

        flags = {name: value for name in _FLAGS if (value := given.pop(name)) is not None}
        return function(**given, **ReadOptions.parse(flags).model_dump(exclude_none=True))

    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text)],
        )
        for name, (kind, text) in _FLAGS.items()
    ]
    *own, _ = inspect.signature(function).parameters.values()
    settled.__dict__["__signature__"] = inspect.Signature([*own, *added])
    settled.__annotations__ = {one.name: one.annotation for one in (*own, *added)}
    return settled

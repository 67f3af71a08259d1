"""What can be read off beamloop without running it: its Python names and its command line."""

import ast
import dataclasses
import inspect
import textwrap
import typing
from functools import cache, cached_property
from importlib import import_module
from importlib.metadata import entry_points
from unittest import mock

import pytest
from pydantic import BaseModel
from typer.core import TyperGroup

MODULES = [
    f"beamloop.{name}"
    for name in (
        "calibration",
        "controller",
        "drivers",
        "model",
        "model.directions",
        "model.elements",
        "model.errors",
        "model.layouts",
        "solvers",
        "solvers.adaptive",
        "solvers.classical",
        "solvers.feeds",
        "solvers.footprints",
        "solvers.geometry",
        "solvers.modulation",
        "testing",
    )
]
SPECIAL_METHODS = {
    f"__{name}__"
    for name in ("call", "contains", "enter", "exit", "getitem", "iter", "len", "add", "mul")
}
SOME_DEFAULT = "..."
"""Stands for a default that is too involved to write down."""


def python():
    exports = dict(_exports())
    found = {}
    for name, value in exports.items():
        if inspect.isclass(value):
            found |= _class(name, value, exports)
        elif inspect.isroutine(value):
            found[name] = {"takes": _signature(value)}
            # What a function gives is used too, as `console().url` is, exported or not.
            given = inspect.signature(value).return_annotation
            if inspect.isclass(given) and _is_ours(given) and not _names_of(given, exports):
                found |= _members(f"{name}()", given)
        else:
            found[name] = {}
    return found


def plugin():
    module = entry_points(group="pytest11")["beamloop"].load()
    fixture = type(pytest.fixture(plugin))
    return {name: {} for name, value in vars(module).items() if isinstance(value, fixture)}


def command_line():
    main = entry_points(group="console_scripts")["beamloop"].load()
    with mock.patch.object(TyperGroup, "main", autospec=True) as start:
        main()
    group = start.call_args.args[0]
    found = _command("beamloop", group)
    for name in group.list_commands(None):
        found |= _command(f"beamloop {name}", group.get_command(None, name))
    return found


def toml_keys(name, table):
    """The keys of a table's class, and those of the tables inside it."""
    found = {name: {"takes": ["*"]}}
    for attribute, field in table.model_fields.items():
        key = _key(attribute, field)
        found[name]["takes"].append(_field(key, field))
        parts = list(_parts(field.annotation))
        for part in parts:
            if inspect.isclass(part) and issubclass(part, BaseModel) and part is not table:
                found |= toml_keys(f"{name}.{key}", part)
        if words := [part for part in parts if isinstance(part, str)]:
            found[f"{name}.{key} ="] = {"has": sorted(words)}
    return found


def _exports():
    for module in map(import_module, MODULES):
        ours = [name for name, value in vars(module).items() if _is_ours(value)]
        for name in getattr(module, "__all__", ours):
            if not name.startswith("_"):
                yield f"{module.__name__}.{name}", getattr(module, name)


def _is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("beamloop")


def _names_of(kind, exports):
    return [name for name, value in exports.items() if value is kind]


def _class(name, kind, exports):
    bases = [base.__name__ for base in kind.__mro__ if base.__module__ == "builtins"]
    bases += [known for base in kind.__mro__[1:] for known in _names_of(base, exports)]
    entry = {"has": sorted(bases), "demands": sorted(getattr(kind, "__abstractmethods__", ()))}
    found = {name: entry}
    if issubclass(kind, BaseModel):
        entry["takes"] = ["*", *(_field(*item) for item in kind.model_fields.items())]
        found |= toml_keys(f"{name} in TOML", kind)
    elif typing.Protocol in kind.__bases__:
        entry["demands"] = sorted(member.rpartition(".")[2] for member in _members(name, kind))
    elif not issubclass(kind, BaseException):
        entry["takes"] = _signature(kind)
    return found | _members(name, kind)


def _members(name, kind):
    members = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        for member in (*inspect.get_annotations(base), *_set_on_self(base)):
            members[member] = {"is": "attribute"}
        for member, value in vars(base).items():
            if member in SPECIAL_METHODS:
                members[member] = {}
            elif inspect.isroutine(value) and not isinstance(value, cached_property):
                if not member.startswith("_"):
                    members[member] = {"takes": _signature(getattr(base, member))}
            else:
                members[member] = {"is": "attribute"}
    if dataclasses.is_dataclass(kind):
        members |= {field.name: {"is": "attribute"} for field in dataclasses.fields(kind)}
    return {
        f"{name}.{member}": entry
        for member, entry in members.items()
        if member in SPECIAL_METHODS or not member.startswith(("_", "model_config"))
    }


@cache
def _set_on_self(kind):
    """The attributes that a class's own methods assign."""
    names = []
    for method in filter(inspect.isfunction, vars(kind).values()):
        if _is_ours(method) and inspect.unwrap(method).__code__.co_filename.endswith(".py"):
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method)))):
                match node:
                    case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                        names.append(node.attr)
    return names


def _signature(function):
    """As it is written in Python, one item a parameter, less the types."""
    plain = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        if default is not parameter.empty:
            default = _Verbatim(_written(default))
        plain.append(parameter.replace(annotation=parameter.empty, default=default))
    items = str(inspect.Signature(plain))[1:-1].split(", ")
    return [item for item in items if item]


class _Verbatim(str):
    __repr__ = str.__str__


def _written(default):
    if isinstance(default, tuple | list):
        items = [_written(item) for item in default]
        return SOME_DEFAULT if SOME_DEFAULT in items else f"({','.join(items)})"
    if isinstance(default, float):
        return f"{default:.12g}"  # so that 0 and 0.0 are the same default
    if default is None or isinstance(default, int | str):
        return repr(default)
    return SOME_DEFAULT


def _field(name, field):
    return name if field.is_required() else f"{name}={_written(field.default)}"


def _key(attribute, field):
    alias = field.validation_alias or attribute
    return getattr(alias, "choices", [alias])[0]


def _parts(annotation):
    """The classes and the literal words of a type."""
    yield annotation
    arguments = typing.get_args(annotation)
    for argument in (
        arguments[:1] if typing.get_origin(annotation) is typing.Annotated else arguments
    ):
        yield from _parts(argument)


def _command(name, command):
    arguments, options, found = [], [], {}
    for parameter in command.params:
        default = "" if parameter.required else f"={_written(parameter.default)}"
        if parameter.param_type_name == "argument":
            arguments.append(f"argument{len(arguments) + 1}{default}")
            found[f"{name} argument{len(arguments)}"] = _values(parameter)
            continue
        first, *others = sorted(parameter.opts, key=len, reverse=True)
        options.append(first + default)
        found[f"{name} {first}"] = _values(parameter)
        found[f"{name} {first}"]["has"] += [*others, *parameter.secondary_opts]
    return {name: {"takes": [*arguments, "*", *options]}} | found


def _values(parameter):
    """How many values it takes at a time, and whether it can be given again."""
    has = ["repeats"] if parameter.multiple or parameter.nargs == -1 else []
    count = 0 if getattr(parameter, "is_flag", False) else abs(parameter.nargs)
    return {"values": count, "has": has}

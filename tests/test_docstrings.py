"""Every export has a docstring in the NumPy style, which names the arguments that it has today."""

import importlib
import inspect
import pkgutil
import re
from functools import cached_property

import pytest
from pydantic import BaseModel

import beamloop.solvers

PACKAGES = ["", ".model", ".solvers", ".calibration", ".drivers", ".controller", ".testing"]
PACKAGES += [f".model.{name}" for name in ("directions", "elements", "layouts", "errors")]
PACKAGES += [
    f".solvers.{module.name}"
    for module in pkgutil.iter_modules(beamloop.solvers.__path__)
    if module.ispkg
]


def exports(package):
    module = importlib.import_module(f"beamloop{package}")
    own = [name for name, value in vars(module).items() if home(value) == module.__name__]
    names = getattr(module, "__all__", own)
    return {name: getattr(module, name) for name in names if not name.startswith("_")}


def home(value):
    return getattr(value, "__module__", None) or ""


def sections(docstring):
    """Each underlined heading, with the names that its entries begin with."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring, flags=re.MULTILINE)
    found = {}
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        entries = re.findall(r"^[^\s:][^:\n]*", body, flags=re.MULTILINE)
        found[heading] = [name.strip(" *") for entry in entries for name in entry.split(",")]
    return found


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def function_faults(function, docstring, is_method=False):
    if not docstring:
        yield "has no docstring"
        return
    found = sections(docstring)
    taken = arguments(function)
    if is_method and len(taken) <= 1 and not found:  # a sentence says it all
        return
    named = found.get("Parameters", [])
    if sorted(named) != sorted(taken):
        yield f"takes {taken}, and its Parameters are {named}"
    gives_nothing = inspect.signature(function).return_annotation in (None, "None")
    if not (gives_nothing or "Returns" in found or "Yields" in found):
        yield "has no Returns or Yields"


def fields(cls):
    if issubclass(cls, BaseModel):
        return list(cls.model_fields)
    if issubclass(cls, tuple):
        return list(cls._fields)
    return arguments(cls.__init__) if home(cls.__init__).startswith("beamloop") else []


def class_faults(cls):
    # With no docstring, a dataclass or a named tuple is given its signature as one.
    if not cls.__doc__ or cls.__doc__.startswith(f"{cls.__name__}("):
        yield "has no docstring"
        return
    found = sections(inspect.cleandoc(cls.__doc__))
    taken = fields(cls)
    named = found.get("Parameters", [name for name in found.get("Attributes", []) if name in taken])
    if sorted(named) != sorted(taken):
        yield f"takes {taken}, and its Parameters or Attributes are {named}"


def members(cls):
    """The public methods and properties, each with its docstring or that of what it overrides."""
    bases = [vars(base) for base in cls.__mro__ if home(base).startswith("beamloop")]
    for name in sorted({name for base in bases for name in base if not name.startswith("_")}):
        versions = [function_of(base[name]) for base in bases if name in base]
        if home(versions[0]).startswith("beamloop") and inspect.isfunction(versions[0]):
            docstrings = (version.__doc__ for version in filter(inspect.isfunction, versions))
            yield name, versions[0], inspect.cleandoc(next(filter(None, docstrings), ""))


def function_of(member):
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return inspect.unwrap(member)


def faults(name, value):
    if inspect.isclass(value):
        yield from (f"{name} {fault}" for fault in class_faults(value))
        for member, function, docstring in members(value):
            for fault in function_faults(function, docstring, is_method=True):
                yield f"{name}.{member} {fault}"
    elif callable(value):
        yield from (f"{name} {fault}" for fault in function_faults(value, inspect.getdoc(value)))
    elif not value.__doc__:
        yield f"{name} has no docstring"


@pytest.mark.parametrize("package", PACKAGES, ids="beamloop{}".format)
def test_every_export_says_what_goes_in_and_what_comes_out(package):
    found = exports(package)
    assert found
    assert [fault for name, value in found.items() for fault in faults(name, value)] == []


def test_a_stale_or_missing_docstring_is_found():
    def steer(array, angle_deg) -> list:
        """Steer a beam.

        Parameters
        ----------
        array, theta_deg
            The array, and where it points.
        """

    assert list(faults("steer", steer)) == [
        "steer takes ['array', 'angle_deg'], and its Parameters are ['array', 'theta_deg']",
        "steer has no Returns or Yields",
    ]
    assert list(faults("bare", lambda: None)) == ["bare has no docstring"]

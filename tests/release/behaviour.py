"""What beamloop shows only in use: the keys of its files, its summaries, and the console's replies.

Each function writes into the working folder.
"""

import json
import re
import time
from contextlib import suppress
from functools import partial
from http.client import HTTPConnection
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import tomli_w

from beamloop import controller
from beamloop.controller import Bench, Spec
from beamloop.model import InputError, Tolerance

from .interface import toml_keys

LINE = {"layout": "line", "count": 4, "spacing": "14 mm", "frequency": "10.3 GHz"}
VIRTUAL = {"driver": "virtual"}
NEEDED = {
    "adar1000": {"uri": "ip:127.0.0.1", "chips": {"BEAM0": [1, 2, 3, 4]}},
    "vna": {"resource": "TCPIP::127.0.0.1::5025::SOCKET"},
    "pluto": {"uri": "ip:127.0.0.1", "intermediate": "2.2 GHz"},
    "phaser": {"uri": "ip:127.0.0.1:30431", "pluto": "ip:127.0.0.1:50901"},
    "pico": {"port": "socket://127.0.0.1:4000"},
    "numato": {"port": "socket://127.0.0.1:4000", "gpios": 8},
    "rotctld": {"address": "127.0.0.1:4533"},
    "grbl": {"port": "socket://127.0.0.1:4000"},
    "modulated-positions": {"min_spacing": 0.5, "max_spacing": 1},
    "multibeam": {"spacing": 5},
    "reflector": {"diameter": 20},
}
"""The keys without which a driver's or a method's table does not load. Nothing is contacted."""
NONSENSE = "qqqq"
_STEADY = ("bench", "controls", "error", "in_control", "message", "preset", "sources", "status")


def toml(name, **tables):
    Path(name).write_text(tomli_w.dumps(tables), encoding="utf-8")
    return name


def tables(more_words=()):
    """Every method and driver with its keys, and the other tables of spec and bench files.

    No public name lists them. So words are tried: the pinned ones, and `more_words`.
    """
    found = {}
    for name in _offered("[method]", _method, more_words):
        found |= toml_keys(f"[method] {name}", type(_method(name)))
    for role in ("beamformer", "receiver", "switch", "positioner"):
        for name in _offered(f"[{role}]", partial(_driver, role), more_words):
            found |= toml_keys(f"[{role}] {name}", type(_driver(role, name)))
    bench = Bench("bench-virtual")
    for name in ("loop", "range", "virtual"):
        found |= toml_keys(f"[{name}]", type(getattr(bench, name)))
    found |= toml_keys("[switching]", type(_spec(switching={}).switching))
    trials = {
        "[array]": lambda key: _spec(array={key: {}}),
        "[array.layout]": lambda name: _spec(array={"layout": name}),
        "[array.element]": lambda key: _spec(array=LINE | {"element": {key: {}}}),
        "[array.read]": lambda key: _spec(array=LINE | {"read": {key: {}}}),
        "[feed]": lambda key: _spec(feed={key: {}}),
    }
    for table, load in trials.items():
        found |= {f"{table} {word}": {} for word in _offered(table, load, more_words)}
    return found


def _spec(**tables):
    return Spec.load(toml("spec.toml", **{"goal": {"beam": 0}} | tables))


def _method(name):
    return _spec(method={"name": name} | NEEDED.get(name, {})).method


def _driver(role, name):
    beamformer = VIRTUAL if "virtual" in name else {"driver": "adar1000"} | NEEDED["adar1000"]
    roles = {"beamformer": beamformer, role: {"driver": name} | NEEDED.get(name, {})}
    array = LINE
    if "phaser" in name:
        array = LINE | {"count": 8}
        if "chips" in beamformer:
            beamformer["chips"] = {"BEAM0": [7, 8, 5, 6], "BEAM1": [3, 4, 1, 2]}
    return Bench(toml("bench.toml", array=array, **roles)).settings[role]


def _offered(table, load, more_words):
    """The words that `load` knows, among those, the pinned ones and the ones that it offers."""
    refusal = _refusal(load, NONSENSE)
    assert _is_unknown(NONSENSE, refusal), refusal
    words = {*more_words, *re.findall(r"[\w-]+", refusal.partition("one of ")[2])}
    for path in Path(__file__).parent.glob("*/tables.json"):
        words |= set(re.findall(rf'^"{re.escape(table)} ([\w-]+)"', path.read_text("utf-8"), re.M))
    return [word for word in sorted(words) if not _is_unknown(word, _refusal(load, word))]


def _refusal(load, word):
    try:
        load(word)
    except InputError as error:
        return str(error)
    return ""


def _is_unknown(word, refusal):
    return re.search(rf'unknown \w+ "{word}"', refusal) is not None


def configs():
    """The shipped configs that load by their names."""
    found = {}
    for path in Path(str(files("beamloop.configs"))).rglob("*.toml"):
        with suppress(InputError):
            load = Bench if path.stem.startswith("bench-") else Spec.load
            load(path.stem)
            found[path.stem] = {}
    return found


def summaries():
    """The summary's keys and the folder's files, for a small run of each command."""
    found = {}
    for name, result in _runs():
        assert result.goal_met is not False, (name, result.summary["shortfall"])
        found[f"summary of {name}"] = {"has": sorted(set(_keys(result.summary)))}
        written = [path for path in result.folder.rglob("*") if path.is_file()]
        names = [path.relative_to(result.folder).as_posix() for path in written]
        found[f"folder of {name}"] = {"has": sorted(names)}
    return found


def _runs():
    # The goal is easy, for a summary has other keys when it is missed.
    goal = {"beam": 10, "nulls": [-50], "null_level": -20}
    spec = toml("spec.toml", array=LINE, goal=goal | {"sidelobes": [{"beyond": 0.7, "level": -6}]})
    roles = {"array": LINE, "beamformer": VIRTUAL, "receiver": VIRTUAL, "loop": {"step": 10}}
    turntable = VIRTUAL | {"limits": [-90, 90]}
    bench = toml("bench.toml", **roles, positioner=turntable)

    yield "design", (design := controller.design(spec))
    yield "feed", controller.feed(spec)
    yield "demo", controller.demo()
    yield "run", (run := controller.run(spec, bench))
    yield "resume", controller.resume(run.folder)
    yield "doctor", controller.doctor(bench)
    yield "calibrate", (full := controller.calibrate(bench))
    yield "calibrate --method", controller.calibrate(bench, method="coded")
    yield "calibrate --band", controller.calibrate(bench, band_hz=(10e9, 10.6e9), points=3)
    yield "calibrate --check", controller.calibrate(bench, check=full.folder)
    yield "apply", controller.apply(spec, bench, calibration=full.folder)
    yield "measure", controller.measure(bench, run.folder, spec=spec, step_deg=5)
    yield "codebook", (book := controller.codebook(bench, [design.folder, run.folder]))
    yield "recall", controller.recall(book.folder, bench, beam=1)
    yield "analyze PATTERN", controller.analyze(run.folder / "pattern.csv", spec=spec)
    errors = Tolerance(phase_deg=1)
    weights = design.folder / "weights.csv"
    yield "analyze WEIGHTS", controller.analyze(weights, spec=spec, tolerance=errors)
    yield "track", controller.track("bench-phaser-virtual", captures=20)

    noise = np.random.default_rng(0).normal(size=(5, 200, 2)) @ [1, 1j]
    yield "adapt", controller.adapt(10 * noise[0] + noise[1:], spec)

    goal = {"sidelobes": [{"beyond": 0.7, "level": -12}], "optimize": "sidebands"}
    pulses = toml("pulses.toml", array=LINE, goal=goal, method={"starts": 1})
    roles |= {"switch": VIRTUAL | {"period": "20 us"}, "receiver": {"driver": "virtual-pluto"}}
    switched = toml("switched.toml", **roles, positioner=turntable)
    yield "design, time-modulated", controller.design(pulses)
    yield "run, switched", controller.run(pulses, switched)


def _keys(value, path=""):
    """Every key however deep, as `settings.receiver.driver`. A list's items share its path."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}{key}"
            yield from _keys(item, f"{path}{key}.")
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _keys(item, path)


def console_routes():
    """The status, the type and the keys of each route's reply."""
    found = {}
    with controller.console() as served:
        address = urlsplit(served.url)

        def ask(method, route, request=None):
            link = HTTPConnection(address.netloc, timeout=60)
            body = None if request is None else json.dumps(request)
            link.request(method, f"{route}?{address.query}&client=test", body)
            with link.getresponse() as reply:
                kind = reply.headers.get_content_type()
                content = json.load(reply) if kind == "application/json" else {}
            link.close()
            return {"status": reply.status, "type": kind, "has": sorted(set(_keys(content)))}

        def state_with(key):
            deadline = time.monotonic() + 60
            while key not in (state := ask("GET", "/state"))["has"]:
                assert time.monotonic() < deadline, f"/state has no {key}"
                time.sleep(0.05)
            return state

        def note(method, route, request=None):
            reply = ask(method, route, request)
            # What the bench has read so far comes and goes with time.
            if method == "POST":
                reply["has"] = [key for key in reply["has"] if key.partition(".")[0] in _STEADY]
            found[f"{method} {route}"] = reply

        found["GET /state"] = state_with("spectrum")
        note("GET", "/")
        note("GET", "/modulation")
        note("GET", "/nowhere")
        note("POST", "/move", {"source": 0, "angle_deg": 5, "on": True})
        note("POST", "/preset", {"name": "nulling"})
        note("POST", "/controls", {"mode": "track"})
        note("POST", "/stop", {})
        note("POST", "/resume", {})
        note("POST", "/nowhere", {})
    return found

"""The layout that docs/architecture.md describes, the package as installed, and the examples."""

import ast
import doctest
import importlib
import re
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from helpers import ROOT, cli

from beamloop.controller import emulate

MAY_IMPORT = {
    "configs": set(),
    "model": set(),
    "solvers": {"model"},
    "drivers": {"model", "configs"},
    "calibration": {"solvers", "model"},
    "controller": {"calibration", "solvers", "drivers", "model", "configs"},
    "testing": {"controller", "drivers", "model"},
}
SOURCES = [path.relative_to(ROOT) for name in MAY_IMPORT for path in (ROOT / name).rglob("*.py")]


def imports(path):
    """Every module that a file imports; beamloop's own begin with their folder."""
    for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.parts[: len(path.parts) - node.level] if node.level else ()
            module = [*base, *filter(None, [node.module])]
            yield from (".".join([*module, alias.name]) for alias in node.names)


def test_imports_point_one_way():
    for path in SOURCES:
        layer = path.parts[0]
        used = {name.split(".")[0] for name in imports(path)}
        assert used & {*MAY_IMPORT, "beamloop"} <= {layer, *MAY_IMPORT[layer]}, path
        assert "pickle" not in used, path
        assert layer == "drivers" or not used & {"adi", "iio", "pyvisa", "serial", "socket"}, path


def test_only_the_emulators_read_the_truth():
    for path in SOURCES:
        if "emulators" not in path.parts:
            assert not re.search(r"truth", (ROOT / path).read_text(encoding="utf-8"), re.I), path


def test_help_loads_nothing_heavy():
    code = "import sys, beamloop.controller.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split()
    assert not {"numpy", "pydantic", "iio", "pyvisa"} & set(loaded)


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>>" in (ROOT / p).read_text("utf-8")], ids=str
)
def test_docstring_examples(path):
    name = ".".join(["beamloop", *path.with_suffix("").parts]).removesuffix(".__init__")
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted and not result.failed


PAGES = [
    page
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    if "```python" in page.read_text("utf-8")
]


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_python_examples_of_the_docs_run(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
    names = {"__name__": "example"}
    exec("\n".join(blocks), names)
    assert len(names) > 2


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_demo_runs_outside_the_checkout_with_no_native_library(route, tmp_path):
    def call(*command, **options):
        return subprocess.check_output([*map(str, command)], text=True, timeout=300, **options)

    source = tmp_path / "source"
    skipped = shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, ignore=skipped)
    venv.create("env")
    python = Path("env", "Scripts" if sys.platform == "win32" else "bin", "python").absolute()
    # It borrows the dependencies. Their .pth files, the editable install's among them, stay unread.
    packages = call(python, "-c", "import site; print(site.getsitepackages()[0])").strip()
    Path(packages, "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    Path(packages, "iio.py").write_text("raise OSError('no libiio here')")
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]
    if route == "wheel":
        call(python, "-m", "pip", "wheel", *offline, source)
        (target,) = Path().glob("beamloop-*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            call(*git, *step)
        target = f"git+{source.as_uri()}"
    call(python, "-m", "pip", "install", "--ignore-installed", *offline, target)
    shutil.rmtree(source, ignore_errors=True)

    home = call(python, "-c", "import beamloop.model as m; print(m.__file__)")
    assert Path(home.strip()).is_relative_to(tmp_path)
    assert "Goal met" in call(python.with_name("beamloop"), "demo", "--out", "run")
    assert Path("run/report.html").exists()


def test_every_link_of_the_docs_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, name, anchor)


def test_the_first_measurement_works_as_it_is_written():
    page = (ROOT / "docs/first-measurement.md").read_text("utf-8")
    first, *rest = (line.split() for line in re.findall(r"^beamloop ([^#\n]*)", page, re.M))
    assert cli(*first).returncode == 0 and len(rest) == 3
    with emulate("bench.toml", free_ports=True) as served:
        shutil.copy(served.path, "bench.toml")
        for words in rest:
            ran = cli(*words)
            assert ran.returncode == 0, ran.stderr

"""The package as it is imported and installed, and the examples of the manual."""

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
from helpers import PACKAGES, ROOT, SOURCES, cli

import beamloop
from beamloop import configs
from beamloop.controller import emulate


def test_help_loads_nothing_heavy():
    code = "import sys, beamloop.controller.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split()
    assert not {"numpy", "pydantic", "iio", "pyvisa"} & set(loaded)


def test_the_package_has_a_version_and_the_main_names():
    assert cli("--version").stdout == f"beamloop {beamloop.__version__}\n"
    assert {"Bench", "Calibration", "Goal", "Pattern", "design", "run"} <= set(dir(beamloop))
    for name in beamloop.controller.__all__:
        assert getattr(beamloop, name) is getattr(beamloop.controller, name)
    assert all(getattr(beamloop, name) for name in beamloop.__all__)
    with pytest.raises(AttributeError, match="rnu"):
        _ = beamloop.rnu


def test_a_shipped_config_is_found_by_its_name_alone():
    names = configs.names()
    assert len(names) == len(set(names)) > 60
    by_path = beamloop.Spec.load(configs.FOLDER / "taylor8.toml").path
    assert by_path == configs.find("taylor8") == configs.FOLDER / "specs/classical/taylor8.toml"


WITH_EXAMPLES = [p for p in SOURCES if re.search(r"^ *>>> ", (ROOT / p).read_text("utf-8"), re.M)]


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=str)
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
    installed = Path(home.strip()).parents[1]
    shipped = [path for name in PACKAGES for path in (ROOT / name).rglob("*.*")]
    shipped = [path.relative_to(ROOT) for path in shipped if path.suffix != ".pyc"]
    assert [path for path in shipped if not (installed / path).exists()] == []
    assert {"benchmarks", "setup.py", "tests"}.isdisjoint(path.name for path in installed.iterdir())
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

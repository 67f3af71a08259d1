"""analyze on what people bring, export for what they use, and init."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import skrf
from helpers import NEC, ROOT, cli, random_complex, write
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from beamloop.controller import Bench, analyze, apply, design, export, init
from beamloop.model import (
    Codes,
    Excitation,
    InputError,
    Pattern,
    layouts,
    read_coupling,
    read_element_patterns,
    read_pattern,
    write_weights,
)
from beamloop.model.directions import cut
from beamloop.model.formats.api import read_weights_or_codes, write_pattern
from beamloop.model.support.csv_tables import write_table

SEEDS = st.integers(0, 10_000)


def random_pattern(seed, folder):
    random = np.random.default_rng(seed)
    angles = np.sort(random.choice(np.arange(-1799, 1800) / 10, 5, replace=False))
    pattern = Pattern(cut(angles), random_complex(random, 5, 2), "measured", [9.5e9, 10.25e9])
    write_pattern(folder / "in.csv", pattern)
    return pattern


@given(SEEDS, st.sampled_from(["csv", "touchstone"]))
def test_a_pattern_comes_back_from_its_export(tmp_path_factory, seed, form):
    pattern = random_pattern(seed, folder := tmp_path_factory.mktemp("e"))
    back = read_pattern(export(folder / "in.csv", folder / "out", format=form))
    order = np.argsort(back.angle_deg)
    np.testing.assert_allclose(back.angle_deg[order], pattern.angle_deg, atol=1e-9)
    np.testing.assert_allclose(back.values[order], pattern.values)
    assert back.frequencies_hz == pattern.frequencies_hz


@given(SEEDS, st.sampled_from([(".npz", np.load), (".mat", loadmat)]))
def test_numpy_and_matlab_files_open_in_their_own_readers(tmp_path_factory, seed, kind):
    pattern = random_pattern(seed, folder := tmp_path_factory.mktemp("e"))
    stored = dict(kind[1](export(folder / "in.csv", folder / f"out{kind[0]}")))
    np.testing.assert_allclose(stored["angle_deg"].ravel(), pattern.angle_deg, atol=1e-9)
    assert np.array_equal(stored["field"], pattern.values)


def test_element_patterns_and_s_matrices_come_back():
    few = write("few.csv", "angle,element,re,im\n-5,1,1,2\n5,1,3,4\n-5,2,5,6\n5,2,7,8\n")
    for out in (export(few, "a.csv"), export(few, "b", format="touchstone", frequency_hz=1e9)):
        assert read_element_patterns(out).patterns.tolist() == [[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]]
    s = random_complex(np.random.default_rng(0), 2, 3, 3)
    frequency = skrf.Frequency.from_f([1, 2], unit="GHz")
    skrf.Network(frequency=frequency, s=s).write_touchstone("in.s3p", form="db")
    np.testing.assert_allclose(read_coupling(export("in.s3p", "out.s3p")).s, s)
    summary = analyze("in.s3p", frequency_hz=2e9).summary
    assert summary["ports"] == 3
    assert summary["reflection_db"] == pytest.approx(20 * np.log10(abs(s[1].diagonal()).max()))


def test_an_msi_file_has_the_gain_and_both_circles_of_a_uniform_grid():
    array = layouts.grid((4, 2))
    write_weights("w.csv", Excitation(np.exp(-1j * array.positions_wl[:, 1])), array)
    path = export("w.csv", "a.msi", frequency_hz=2.4e9)
    gain_dbi = float(re.search(r"GAIN (\S+) dBi", path.read_text())[1])
    assert gain_dbi == pytest.approx(analyze("w.csv").summary["directivity_dbi"], abs=0.01)
    for block in (1, 2):
        back = read_pattern(path, block=block)
        assert (len(back.directions), back.frequencies_hz) == (360, (2.4e9,))
    level = np.abs(np.sum(np.exp(1j * np.pi * np.outer(cut(np.arange(360))[:, 0], range(4))), 1))
    np.testing.assert_allclose(abs(read_pattern(path).field / back.field[0]), level / 4, atol=2e-3)
    down = np.loadtxt(path.read_text().split("VERTICAL 360")[1].splitlines())
    assert down[351, 1] == 0  # the beam is 9° above the horizon


def test_a_benchs_codes_compile_in_c_whatever_the_files_name():
    codes = Codes(
        [127, 3, 0, 64, 9, 8, 7, 6], [0, 127, 5, 64, 1, 2, 3, 4], [0, 1] * 4, [1, 1, 0, 1] * 2
    )
    folder = apply(codes, "bench-virtual").folder
    assert read_weights_or_codes(export(folder, "c.csv", format="codes")) == codes
    export(folder, "9 *é; #x.h").rename("beam.h")
    table = "beamloop_9______x"
    fields = ", ".join(f"{table}[0][n].{name}" for name in ("gain", "phase", "attenuator", "on"))
    body = f'for (int n = 0; n < {table.upper()}_ELEMENTS; n++) printf("%d %d %d %d ", {fields});'
    write("main.c", f'#include <stdio.h>\n#include "beam.h"\nint main(void) {{ {body} }}\n')
    subprocess.run(["gcc", "-Wall", "-Werror", "main.c", "-o", "main"], check=True, timeout=60)
    printed = subprocess.check_output([Path("main").resolve()], timeout=60).split()
    assert list(map(int, printed)) == codes.rows.ravel().tolist()


@given(SEEDS)
def test_a_waveform_file_plays_the_pulses(tmp_path_factory, seed):
    from vcd.reader import TokenKind, tokenize

    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("v")
    duty, start = np.array([0, 1, *random.random(3)]), random.random(5)
    write_weights(folder / "w.csv", Excitation([1] * 5, duty, start), layouts.line(5))
    moments, now = random.uniform(0, 2e7, 200), 0
    on = np.zeros((200, 5), bool)
    with export(folder / "w.csv", folder / "a.vcd").open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.CHANGE_TIME:
                now = token.data
            elif token.kind is TokenKind.CHANGE_SCALAR:
                on[moments >= now, int(token.data.id_code[1:]) - 1] = token.data.value == "1"
    assert np.array_equal(on, (moments[:, None] / 1e7 - start) % 1 < duty)


def test_an_export_overwrites_nothing_and_leaves_nothing_when_it_fails():
    write("taken.csv", "mine")
    with pytest.raises(InputError, match="never overwritten"):
        export(NEC, "taken.csv")
    with pytest.raises(InputError, match="holds no weights"):
        export(NEC, "a.vcd")
    with pytest.raises(InputError, match='did you mean "header"'):
        export(NEC, "a", format="heder")
    assert [path.name for path in Path().iterdir()] == ["taken.csv"]


def test_users_words_stay_words_in_reports_and_spreadsheets():
    name = "<img src=x onerror=alert(1)>.csv"
    path = write(name, "angle_deg,<b>level\n-10,-3\n0,0\n10,-4\n")
    page = (analyze(path).folder / "report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    write_table(Path("t.csv"), {"=name": ["=1+1", "@x", "plain"], "value": [-1.0, 2, 3]})
    assert Path("t.csv").read_text() == "'=name,value\n'=1+1,-1.0\n'@x,2.0\nplain,3.0\n"


def test_analyze_takes_flags_and_says_where_a_pattern_came_from():
    raw = json.loads(cli("analyze", ROOT / "tests/data/element0.out", "--json").stdout)
    table = json.loads(cli("analyze", NEC, "--element", "0", "--json").stdout)
    assert (raw["origin"], table["origin"]) == ("computed", "measured")
    assert raw["beamwidth_deg"] == pytest.approx(table["beamwidth_deg"], abs=0.01)
    assert analyze(NEC, save=False).summary["sidelobe_db"] == pytest.approx(-13, abs=1)


def test_a_spec_names_a_folder_of_patterns_and_how_to_read_them():
    few = write("few.csv", "angle,element,re,im\n-5,1,1,0\n5,1,1,0\n-5,2,0,1\n5,2,0,1\n")
    export(few, "sweeps", format="touchstone", frequency_hz=1e9)
    array = 'layout = "measured"\nfile = "sweeps"\nread = { parameter = "S21" }'
    result = design(write("s.toml", f"[array]\n{array}\n[goal]\nbeam = 5"))
    assert np.angle(np.divide(*result.excitation.weights), deg=True) == pytest.approx(90, abs=0.1)
    assert len(list((result.folder / "inputs/sweeps").iterdir())) == 4


def test_init_writes_files_that_work_and_overwrites_none():
    assert cli("init").stdout.split() == ["bench.toml", "spec.toml"]
    assert len(Bench("bench.toml").array) == 8
    assert design("spec.toml", bench="bench.toml").goal_met
    with pytest.raises(InputError, match="never overwritten"):
        init("spec")
    assert Bench(init("bench-phaser", out="mine.toml")[0]).settings["receiver"].driver == "phaser"

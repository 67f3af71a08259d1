"""The command adapt, on .npy files and on what the sigmf package writes."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sigmf
from helpers import cli, random_complex, write

from beamloop.controller import adapt
from beamloop.model import InputError, read_weights
from beamloop.model.formats.iq_recordings import read_recording

ANGLES = [-31.0, 11.5, 42.0]
SPEC = (
    '[array]\nlayout = "line"\ncount = 8\nspacing = 0.5\nfrequency = "2.4 GHz"\n[goal]\nbeam = 10'
)


def responses(spacing=0.5):
    return np.exp(2j * np.pi * spacing * np.outer(np.arange(8) - 3.5, np.sin(np.radians(ANGLES))))


def record(spacing=0.5):
    random = np.random.default_rng(0)
    waves = random_complex(random, 3, 2000) * 500**0.5
    waves[1] = 10**0.5 * 1j ** random.integers(4, size=2000)
    return responses(spacing) @ waves + random_complex(random, 8, 2000) / 2**0.5, waves[1]


def sinr_db(weights):
    heard = np.abs(weights @ responses()) ** 2 * [1000, 10, 1000]
    return 10 * np.log10(heard[1] / (heard[0] + heard[2] + np.sum(np.abs(weights) ** 2)))


def save_sigmf(name, samples, datatype="cf32_le", kind="<f4", frequency_hz=2.4e9):
    np.ascontiguousarray(samples.T).view(float).astype(kind).tofile(f"{name}.sigmf-data")
    head = {"core:datatype": datatype, "core:num_channels": len(samples), "core:sample_rate": 1e6}
    recording = sigmf.SigMFFile(data_file=f"{name}.sigmf-data", global_info=head)
    recording.add_capture(0, {"core:frequency": frequency_hz})
    recording.tofile(f"{name}.sigmf-meta")
    return recording


def test_the_command_writes_weights_for_the_source_nearest_the_beam():
    np.save("iq.npy", record()[0].astype(np.complex64))
    done = cli("adapt", "iq.npy", "--array", write("a.toml", SPEC), "--out", "run", "--json")
    summary, reached = json.loads(done.stdout), sinr_db(read_weights("run/weights.csv")[0].weights)
    assert summary["sources_deg"] == pytest.approx(ANGLES, abs=0.2)
    assert summary["sources_db"] == pytest.approx([30, 10, 30], abs=0.3)
    assert reached > 18.7 and summary["sinr_db"] == pytest.approx(reached, abs=0.3)  # 19 at most
    assert summary["unadapted_sinr_db"] < 0 and Path("run/report.html").exists()


@pytest.mark.parametrize("method", ["wiener", "rls", "constant-modulus"])
def test_methods_that_need_no_bearing(method):
    samples, wave = record()
    np.save("wave.npy", wave)
    reference = None if method == "constant-modulus" else "wave.npy"
    result = adapt(samples, write("a.toml", SPEC), method=method, reference=reference)
    assert sinr_db(result.excitation.weights) > 18.5


def test_the_constrained_methods_hold_the_goals_nulls():
    result = adapt(record()[0], write("a.toml", f"{SPEC}\nnulls = [-60]"), method="canceller")
    towards = np.exp(1j * np.pi * (np.arange(8) - 3.5) * np.sin(np.radians(-60)))
    assert abs(result.excitation.weights @ towards) < 1e-9


@pytest.mark.parametrize(
    ("datatype", "kind", "scale", "zero"),
    [("cf32_le", "<f4", 1, 0), ("ci16_be", ">i2", 99, 0), ("cu8", "u1", 0.5, 128 + 128j)],
)
def test_sigmf_is_read_as_its_own_library_reads_it(datatype, kind, scale, zero):
    recording = save_sigmf("iq", record()[0][:, :50] * scale + zero, datatype, kind)
    expected = recording.read_samples().reshape(-1, 8).T
    recording.archive("whole.sigmf")
    for name in ("iq.sigmf-meta", "iq.sigmf-data", "iq", "whole.sigmf"):
        assert read_recording(name).samples == pytest.approx(expected, rel=1e-6)


def test_a_collection_has_an_element_a_recording_and_its_frequency_counts():
    names = [f"element{n}" for n in range(8)]
    for name, row in zip(names, record(spacing=0.45)[0], strict=True):
        save_sigmf(name, row[None], frequency_hz=2.16e9)
    sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names]).tofile("all")
    summary = adapt("all.sigmf-collection", write("a.toml", SPEC)).summary
    assert summary["sources_deg"] == pytest.approx(ANGLES, abs=0.2)
    assert "2160 MHz" in summary["notes"][0]


def test_headers_and_trailers_of_a_foreign_dataset_are_passed_over():
    values = np.arange(12, dtype="<f4").tobytes()
    Path("raw.bin").write_bytes(b"head" + values[:16] + b"hd" + values[16:] + b"end")
    head = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:dataset": "raw.bin"}
    captures = [{"core:header_bytes": 4}, {"core:sample_start": 1, "core:header_bytes": 2}]
    meta = {"global": head | {"core:trailing_bytes": 3}, "captures": captures}
    samples = read_recording(write("x.sigmf-meta", json.dumps(meta))).samples
    assert samples.tolist() == [[1j, 4 + 5j, 8 + 9j], [2 + 3j, 6 + 7j, 10 + 11j]]


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_bad_files_get_a_message_and_leave_no_run():
    samples, spec = record()[0], write("a.toml", SPEC)
    np.save("objects.npy", np.array([Trap()]))
    Path("pickle.npy").write_bytes(pickle.dumps(Trap()))
    for name, values in {"turned": samples.T, "real": samples.real, "few": samples[:, :4]}.items():
        np.save(name, values)
    Path("short.npy").write_bytes(Path("turned.npy").read_bytes()[:999])
    save_sigmf("short", samples)
    Path("short.sigmf-data").write_bytes(bytes(1001))
    write("lonely.sigmf-meta", Path("short.sigmf-meta").read_text())
    write("list.sigmf-meta", "[]")
    write("text.sigmf", "hello")
    for name, message in {
        "objects.npy": "pickled",
        "pickle.npy": "neither a .npy",
        "turned.npy": "transpose",
        "real.npy": "complex",
        "few.npy": "too few",
        "short.npy": "cut short",
        "absent.npy": "No such file",
        "short.sigmf-meta": "whole number of samples",
        "lonely.sigmf-meta": "cannot read lonely.sigmf-data",
        "list.sigmf-meta": "not SigMF",
        "text.sigmf": "not a whole SigMF archive",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            adapt(name, spec)
    assert not Path("sprung").exists() and not Path("runs").exists()

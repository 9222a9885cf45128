"""Input past a limit is refused in one line, and the machine's limits are read where they are."""

import io
import math
import os
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest

import opframe
from opframe import InputError, TimeStepper, cgroups, memory, registry
from opframe.cli import main
from opframe.compiled import threads

SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "solution-1-heston.npz"


def nested(depth):
    return "rannacher(" * depth + "heun" + ")" * depth


@pytest.mark.parametrize("depth", [17, 30, 2000, 200_000])
@pytest.mark.parametrize("command", ["solve heat --stepper", "check", "list"])
def test_a_name_nested_too_deep_is_refused_in_one_short_line(command, depth, capsys):
    assert main([*command.split(), nested(depth)]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert f"nests {depth:,} deep, and the limit is 16" in line
    assert len(line) < 150


def test_a_name_at_the_limit_runs_and_reads_back():
    solution = opframe.solve("heat(dimensions=1)", stepper=nested(16), nodes=11, until=0.02)
    assert solution.settings["stepper"] == nested(16).replace("(", "(inner=")


def test_nested_objects_are_described_in_linear_time():
    stepper = registry.create(TimeStepper, "heun")
    for _ in range(60):
        stepper = registry.create(TimeStepper, "rannacher", {"inner": stepper})
    assert registry.describe(stepper).count("rannacher") == 60


def header(shape, descr="<f8"):
    buffer = io.BytesIO()
    description = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, description)
    return buffer.getvalue()


def rewritten(path, method=zipfile.ZIP_DEFLATED, **members):
    """The sample, compressed, with some members replaced, or left out if None."""
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(path, "w", method, compresslevel=6) as new:
        kept = {name.removesuffix(".npy"): old.read(name) for name in old.namelist()}
        for name, content in (kept | members).items():
            if content is not None:
                new.writestr(f"{name}.npy", content)
    return path


def zeros():
    return header((10**7,)) + bytes(8 * 10**7)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (lambda: {"format_version": None, "other": zeros()}, "not an opframe solution"),
        (lambda: {"format_version": zeros()}, "not an opframe solution"),
        (lambda: {"values": zeros()}, "80 MB, over the limit of 100 times its size"),
        (lambda: {"values": header((10**13,))}, "damaged"),
        (lambda: {"values": header((10**8,))}, "damaged"),
        (lambda: {"axis_0": header((10**8,), "<U0")}, "damaged"),
        (lambda: {"method": zipfile.ZIP_BZIP2}, "damaged"),
    ],
)
def test_a_file_is_refused_before_it_is_unpacked(tmp_path, members, message):
    path, load = rewritten(tmp_path / "file.npz", **members()), opframe.load
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_solution_opens_compressed_but_not_if_it_is_larger_than_memory(tmp_path, monkeypatch):
    path = rewritten(tmp_path / "file.npz")
    assert np.array_equal(opframe.load(path).values, opframe.load(SAMPLE).values)
    monkeypatch.setattr(memory, "_limit", lambda: 1000)
    with pytest.raises(InputError, match="GB of memory"):
        opframe.load(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_what_is_no_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe.npz")
    for name, message in ("pipe.npz", "regular file"), ("", "regular file"), ("no", "No such file"):
        with pytest.raises(InputError, match=message):
            opframe.load(tmp_path / name)


V1 = "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n1:name=systemd:/docker/abc\n0::/\n"
V1_FILES = {"cpu/cpu.cfs_period_us": "100000", "cpu/cpu.cfs_quota_us": "-1"}


@pytest.fixture
def container(tmp_path, monkeypatch):
    def make(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(cgroups, "_MOUNTS", tmp_path)
        monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
        memory._limit.cache_clear()
        threads._quota.cache_clear()

    yield make
    memory._limit.cache_clear()
    threads._quota.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files", "size", "cores"),
    [
        ("0::/\n", {"memory.max": "500\n", "cpu.max": "150000 100000\n"}, 500, 1.5),
        ("0::/\n", {"memory.max": "max\n", "cpu.max": "max 100000\n"}, math.inf, math.inf),
        (
            "0::/job/step\n",
            {"job/memory.max": "500", "job/step/memory.max": "900", "job/step/cpu.max": "20 10"},
            500,
            2,
        ),
        (V1, V1_FILES | {"memory/memory.limit_in_bytes": "500\n"}, 500, math.inf),
        (V1, V1_FILES | {"cpu/cpu.cfs_quota_us": "50000\n"}, math.inf, 0.5),
        (
            V1,
            {
                "memory/docker/abc/memory.limit_in_bytes": "700",
                "memory/docker/other/memory.limit_in_bytes": "1",
                "cpu,cpuacct/docker/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/docker/cpu.cfs_period_us": "100000",
            },
            700,
            3,
        ),
        ("nonsense", {"memory.max": "", "cpu.max": "1 0"}, math.inf, math.inf),
    ],
)
def test_both_versions_of_control_groups_are_read(container, membership, files, size, cores):
    container(membership, files)
    assert (cgroups.memory_limit(), cgroups.cpu_quota()) == (size, cores)


def test_a_containers_limits_bound_the_grid_and_the_threads(container, monkeypatch):
    limits = {"memory/memory.limit_in_bytes": str(10**8), "cpu/cpu.cfs_quota_us": "250000"}
    container(V1, V1_FILES | limits)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in "OPFRAME_THREADS", "NUMBA_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    assert threads.thread_count() == 3
    with pytest.raises(InputError, match=r"this machine has 0\.1 GB"):
        opframe.solve("heat", nodes=(1000, 1000))

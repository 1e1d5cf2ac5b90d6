"""The disk limit: passes, forecasts and refusals."""

import errno
import os
import re
import shutil
import tempfile
from contextlib import suppress
from itertools import count
from math import comb
from types import SimpleNamespace

import pytest

import sympy_unidyn as ud
from sympy_unidyn.lattice.engine import meter, sweep
from sympy_unidyn.lattice.engine.forecast import Forecast, Size
from sympy_unidyn.lattice.engine.mapreduce import MapReduce
from sympy_unidyn.lattice.storage.folder import Folder
from tests.lattice.models import ising, results
from tests.lattice.runs.directories import SQUARE, assert_tidy, through


def size_of(directory):
    total = 0
    for file in os.scandir(directory):
        with suppress(FileNotFoundError):  # another thread has just merged it
            total += file.stat().st_size
    return total


@pytest.fixture
def taken(monkeypatch, tmp_path):
    """Receives the bytes under ``tmp_path``, as the file system counts them, after each write."""
    sizes, real = [], Folder.write
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def measured(folder, *arguments):
        size = real(folder, *arguments)
        sizes.append(size_of(folder.path))
        return size

    monkeypatch.setattr(Folder, "write", measured)
    return sizes


@pytest.mark.parametrize(
    ("call", "stored", "limit"),
    [(ud.moments, True, 120_000), (ud.moments, False, 60_000), (ud.nested_commutators, True, 340_000)],
)
def test_passes_keep_a_run_within_its_limit(
    tmp_path, little_memory, taken, expanded, expected, call, stored, limit
):
    found = call(*SQUARE, 12, directory=tmp_path if stored else None, disk_limit=limit, workers=1)
    assert (found if call is ud.moments else found.moments()) == expected[1][:13]
    assert (12, 2) in expanded and limit * 0.9 < max(taken) <= limit
    if stored:
        assert_tidy(tmp_path)


def test_a_run_in_passes_resumes_anywhere(tmp_path, little_memory, monkeypatch, expected):
    ud.moments(*SQUARE, 11, directory=tmp_path)
    monkeypatch.setattr(sweep, "monotonic", count(0, sweep.CHECKPOINT_SECONDS / 12).__next__)
    calls, real = [], MapReduce.map

    def interrupted(job, shard):
        if job.plan.order == 12:
            calls.append(job.share.number)
            if len(calls) in (25, 55, 85, 100):
                raise KeyboardInterrupt
        real(job, shard)

    monkeypatch.setattr(MapReduce, "map", interrupted)
    stopped_in = set()
    while len(ud.load_commutators(tmp_path)) < 13:
        try:
            ud.moments(*SQUARE, 12, directory=tmp_path, disk_limit=130_000, workers=2)
        except KeyboardInterrupt:
            stopped_in.add(calls[-1])
            assert_tidy(tmp_path)
    assert {1, 2} <= stopped_in and calls == sorted(calls)
    assert results(ud.load_commutators(tmp_path)) == through(12, expected)


def test_the_default_follows_the_free_space(tmp_path, little_memory, taken, monkeypatch, expanded, expected):
    def usage(path):
        return SimpleNamespace(free=130_000 - size_of(tmp_path))

    monkeypatch.setattr(shutil, "disk_usage", usage)
    assert ud.moments(*SQUARE, 12, directory=tmp_path, workers=1) == expected[1][:13]
    assert (12, 2) in expanded and max(taken) < 130_000


def test_a_quota_that_the_free_space_does_not_show(tmp_path, little_memory, monkeypatch, expanded, expected):
    def sync(descriptor):
        if size_of(tmp_path) > 130_000:
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    monkeypatch.setattr(os, "fsync", sync)
    assert ud.moments(*SQUARE, 12, directory=tmp_path, workers=1) == expected[1][:13]
    assert (12, 2) in expanded


@pytest.mark.parametrize("call", [ud.moments, ud.nested_commutators])
def test_a_job_that_cannot_fit_is_refused_early_with_an_order_that_can(tmp_path, call, expanded):
    with pytest.raises(ud.LimitExceeded, match="Order 20 would need about .* may use 3.0 MB") as refusal:
        call(*SQUARE, 20, directory=tmp_path, disk_limit="3MB")
    highest = int(re.search(r"highest order that fits is (\d+)", str(refusal.value))[1])
    assert max(expanded)[0] <= highest - 2
    call(*SQUARE, highest, directory=tmp_path, disk_limit="3MB")
    with pytest.raises(ud.LimitExceeded, match="disk_limit"):
        call(*SQUARE, highest + 2, directory=tmp_path, disk_limit="3MB")
    assert_tidy(tmp_path)


def test_a_limit_too_small_for_the_manifests(tmp_path):
    with pytest.raises(ud.LimitExceeded, match="more than the 3.0 kB of disk"):
        ud.nested_commutators(*SQUARE, 8, directory=tmp_path, disk_limit=3000)
    assert_tidy(tmp_path)


def test_a_job_that_fits_in_memory_needs_no_disk(expected):
    assert results(ud.nested_commutators(*SQUARE, 13, disk_limit=1)) == expected


@pytest.mark.parametrize("limit", [0, "much", True, [1]])
def test_a_bad_limit(limit):
    with pytest.raises(ud.UniDynError, match="disk_limit takes a positive number of bytes"):
        ud.moments(*ising(1), 2, disk_limit=limit)


@pytest.mark.parametrize("strings", [lambda n: int(2.87**n), lambda n: comb(n + 3, 3), lambda n: 5000])
def test_a_forecast_follows_exponential_and_polynomial_growth(strings):
    sizes = {n: Size(strings(n), 16 * strings(n), 6 * strings(n)) for n in range(16, 25)}
    forecast = Forecast([strings(n) for n in range(25)], sizes, keep=False, stored=True)
    assert forecast.size(48).rows == pytest.approx(strings(48), rel=0.1)


def test_progress_forecasts_the_last_order(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(meter, "LOG_SECONDS", 0)
    ud.moments(*SQUARE, 14, directory=tmp_path, disk_limit="10MB", progress=True)
    memory = r"(\d+ MB|[\d.]+ GB)"  # of the whole process, with all that earlier tests left in it
    line = rf"forecast for order 14: about \d:\d\d:\d\d from now, {memory} of memory, [\d.]+ [kM]B of disk\n"
    assert re.search(line, capsys.readouterr().err)

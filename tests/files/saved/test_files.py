"""Damaged, foreign and newer files, and writes that fail."""

import hashlib
import json
import os
import pickle
import sys
import tracemalloc
from pathlib import Path

import pytest

import pycausl_fusion as pf
from pycausl_fusion._files import atomic
from pycausl_fusion._files.saving import is_saved
from tests.files.saved import cases

V1 = Path(__file__).parent / "v1"
FIT, RESULT = ((V1 / f"{name}.json").read_bytes() for name in ("fit", "result"))
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def load(tmp_path):
    def from_bytes(data):
        (tmp_path / "file").write_bytes(data)
        return pf.load(tmp_path / "file")

    return from_bytes


def resealed(data, place, value):
    """A file with one field changed, and the checksum that docs/saving.md prescribes."""
    content = parent = json.loads(data)
    for key in ("format", "version", "sha256"):
        del content[key]
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    body = json.dumps(content)[1:]
    checksum = hashlib.sha256(body.encode()).hexdigest()
    return f'{{"format": "pycausl_fusion", "version": 1, "sha256": "{checksum}",{body}'.encode()


def test_every_cut_and_changed_byte_is_noticed(load):
    for place in [*range(130), *range(130, len(FIT), 97), len(FIT) - 1]:
        for data in (FIT[:place], FIT[:place] + bytes([FIT[place] ^ 1]) + FIT[place + 1 :]):
            with pytest.raises(pf.InputError, match="damaged|not a fit or result"):
                load(data)
    with pytest.raises(pf.InputError, match="checksum"):
        load(FIT + FIT)


def test_windows_line_ends_do_no_harm(load):
    assert load(b"\xef\xbb\xbf" + FIT.replace(b"\n", b"\r\n") + b"\r\n").loglik == load(FIT).loglik


def test_a_newer_file_asks_for_an_upgrade(load, tmp_path):
    for data in (
        FIT.replace(b'"version": 1', b'"version": 99'),
        json.dumps({**json.loads(FIT), "version": 99}, indent=4).encode(),
        b'{"format": "pycausl_fusion", "version": 99,\0anything',
    ):
        with pytest.raises(pf.InputError, match="newer release, in format version 99.*upgrade"):
            load(data)
        assert is_saved(tmp_path / "file")


@pytest.mark.parametrize("data", [b"", b"Y,T\n1,0\n", b'{"format": "x"}', pickle.dumps({"a": 1})])
def test_a_foreign_file_is_named_as_one(data, load, tmp_path):
    with pytest.raises(pf.InputError, match="is not a fit or result"):
        load(data)
    assert not is_saved(tmp_path / "file")


def test_paths_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent", tmp_path, None, 3, "", "a\0b"):
        with pytest.raises(pf.InputError, match="Cannot read|path="):
            pf.load(path)
        assert not is_saved(path)


ANALYSIS, TABLE = ("analyses", 0), ("samples", 0, "table")


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("kind",), "other"),
        (("analyses",), []),
        ((*TABLE, "rows"), 10**11),
        ((*TABLE, "columns", 0, "values", "shape"), [10**11]),
        ((*TABLE, "columns", 0, "values", "dtype"), "object"),
        ((*TABLE, "columns", 0, "type"), "pickle"),
        ((*TABLE, "columns"), []),
        ((*ANALYSIS, "standard_draws", "shape"), [10**9, 10**9]),
        ((*ANALYSIS, "options", "draws"), 10**12),
        ((*ANALYSIS, "eta"), 0.123),
        ((*ANALYSIS, "trial"), None),
        ((*ANALYSIS, "trial"), -1),
        ((*ANALYSIS, "path"), [0.5]),
        ((*ANALYSIS, "external_fit", "free"), [10**9]),
        ((*ANALYSIS, "external_fit", "rows"), [10**30, 1]),
        ((*ANALYSIS, "trial_fit", "meat"), [[1.0]]),
        ((*ANALYSIS, "posteriors", 0, "centre", "base64"), "AAAA"),
        (("codings", 0, "terms", 0), ["x"] * 5000),
        (("codings", 0, "model", "outcome"), "Y ~ arm + I(__import__('this'))"),
        (("codings", 0, "families", "Y", "name"), "this.Family"),
        (("codings", 0, "columns", "site", "levels"), ["south", "north", "west"]),
    ],
    ids=lambda each: str(each)[:50],
)
def test_a_sealed_file_that_makes_no_sense_is_refused_in_little_memory(place, value, load):
    data = resealed(RESULT, place, value)
    tracemalloc.start()
    try:
        with pytest.raises(pf.InputError, match="is damaged"):
            load(data)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert "this" not in sys.modules


def test_a_field_that_a_later_release_adds_is_passed_over(load):
    assert load(resealed(RESULT, (*ANALYSIS, "later"), [1])).eta == load(RESULT).eta


@pytest.mark.parametrize("name", ["x.csv", "x.npz", "no suffix", ".hidden", "结果 é", "n" * 255])
def test_any_name_is_kept(name, tmp_path):
    cases.result("plain").trial_fit.save(str(tmp_path / name))
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert is_saved(tmp_path / name) and pf.load(tmp_path / name).rows == 160


def test_places_that_cannot_be_written(tmp_path):
    for path, message in [
        (tmp_path, "it is a folder"),
        (f"{tmp_path}/new/", "it is a folder"),
        (tmp_path / "absent" / "x", "there is no folder"),
        (tmp_path / ("n" * 300), "Cannot write"),
        (None, "path=None"),
    ]:
        with pytest.raises(pf.InputError, match=message):
            cases.result("plain").save(path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space left"), pf.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_write_that_fails_leaves_the_old_file_and_no_other(fault, raised, tmp_path):
    def pieces():
        yield b"half"
        raise fault

    target = atomic.write(tmp_path / "x", "old")
    with pytest.raises(raised):
        atomic.write(target, pieces())
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


@posix
def test_a_private_file_stays_private_and_a_link_stays_a_link(tmp_path):
    target, link = atomic.write(tmp_path / "x", "old"), tmp_path / "link"
    target.chmod(0o600)
    link.symlink_to(target)
    atomic.write(link, "new")
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        atomic.write(pipe, "text")
        assert not is_saved(pipe)
        assert reader.read() == b"text" and pipe.is_fifo()

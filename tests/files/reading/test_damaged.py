"""A damaged file is read or refused. It never ends in a traceback, a crash or an endless loop."""

import gzip
import io
import random
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from xlrd.compdoc import CompDoc

import pycausl_fusion as pf
from tests.files.reading import workbooks_written as written
from tests.files.reading.files_written import CLEAN, read

FILES = Path(__file__).parent / "files"
CELLS = written.cells_of([list(CLEAN), *CLEAN.to_numpy().tolist()])
SOUND = {
    "rds": lambda: gzip.decompress((FILES / "rich.rds").read_bytes()),
    "labelled rds": lambda: gzip.decompress((FILES / "labelled.rds").read_bytes()),
    "ASCII rds": (FILES / "ascii.rds").read_bytes,
    "xz": (FILES / "tibble_xz.rds").read_bytes,
    "parquet": lambda: CLEAN.rename_axis("id").to_parquet(compression=None),
    **{write.__name__: lambda write=write: write(CELLS) for write in written.WRITERS},
}


def flipped(content, rng):
    damaged = bytearray(content)
    damaged[rng.choice([i for i, byte in enumerate(content) if byte])] ^= 1 << rng.randrange(8)
    return bytes(damaged)


@pytest.mark.parametrize("kind", SOUND)
def test_a_flipped_bit_or_a_lost_end(tmp_path, kind):
    content, rng, refused = SOUND[kind](), random.Random(0), 0
    read(tmp_path, content, codes=True)
    for attempt in range(40):
        if attempt % 4 == 0:
            damaged = content[: rng.randrange(len(content))]
        elif attempt % 2 and content.startswith(b"PK"):  # where no checksum shows it
            parts = written.unzipped(content)
            name = rng.choice(list(parts))
            damaged = written.zipped({**parts, name: flipped(parts[name], rng)})
        else:
            damaged = flipped(content, rng)
        try:
            assert isinstance(read(tmp_path, damaged, codes=True), pd.DataFrame)
        except pf.InputError as error:
            assert "data.csv" in str(error)
            refused += 1
    assert refused >= 5


def test_a_file_that_crashes_readstat(tmp_path):
    content = bytearray((FILES / "labelled.sav").read_bytes())
    content[194] ^= 4  # in the first variable's print format
    with pytest.raises(pf.InputError, match="SPSS file cannot be read.*damaged"):
        read(tmp_path, bytes(content))


def test_a_transport_file_cut_between_its_records(tmp_path):
    frame = pd.DataFrame({name: range(100) for name in "abc"})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt")
    with pytest.raises(pf.InputError, match="last row is incomplete"):
        read(tmp_path, (tmp_path / "a.xpt").read_bytes()[:-80])


def test_an_xls_file_whose_sectors_form_a_loop(tmp_path):
    content = (FILES / "errors.xls").read_bytes()
    chain = CompDoc(content, logfile=io.StringIO()).SSAT
    start = b"".join(n.to_bytes(4, "little") for n in chain[:4])
    with pytest.raises(pf.InputError, match="sectors form a loop"):
        read(tmp_path, content.replace(start, start[:12] + start[:4]))

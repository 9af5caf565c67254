import json
from typing import NamedTuple

import pytest

from pycausl_fusion._cli.main import main
from tests.mend_guards import lost_mends


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def error(self):
        """The one message of a refusal."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        assert self.err.startswith("pycausl-fusion: error: ")
        return self.err


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, trial, external):
    """Runs the command in a folder that holds trial.csv and external.csv."""
    monkeypatch.chdir(tmp_path)
    trial.to_csv("trial.csv", index=False)
    external.to_csv("external.csv", index=False)

    def run(*arguments):
        capsys.readouterr()
        ran = Ran(main(list(map(str, arguments))), *capsys.readouterr())
        assert not lost_mends(ran.err), "A mend was lost on its way to the shell"
        return ran

    return run

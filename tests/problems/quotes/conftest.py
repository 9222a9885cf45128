import io
import shlex
from dataclasses import dataclass

import pandas as pd
import pytest

from opframe.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    @property
    def vols(self):
        return list(self.table["implied_vol"])

    @property
    def statuses(self):
        return list(self.table["status"])

    @property
    def warnings(self):
        return "\n".join(line for line in self.err.splitlines() if "opframe: warning" in line)

    @property
    def advice(self):
        """The flags that the last message spells out, up to its first aside."""
        message = self.error if self.code else self.warnings.splitlines()[0]
        return shlex.split(message[message.index(" --") :].partition(" (")[0])

    @property
    def error(self):
        assert (self.code, self.out) == (2, "")
        return self.err.splitlines()[-1]


@pytest.fixture
def iv(tmp_path, capsys, monkeypatch):
    """Run the command in an empty folder, on some text, bytes, a DataFrame or a path."""
    monkeypatch.chdir(tmp_path)

    def run(content, *flags):
        path = tmp_path / "quotes.csv"
        if isinstance(content, pd.DataFrame):
            content.to_csv(path, index=False)
        elif isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            path = content
        code = main(["iv", str(path), *map(str, flags)])
        return Outcome(code, *capsys.readouterr())

    return run

import sys

import pytest

from jaxcil._cli import main

OWN_MODEL = """
import jaxcil

class Line(jaxcil.models.Brusselator):
    grid: jaxcil.Grid = jaxcil.Grid(48)
    t_end: float = 30.0
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN_MODEL)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["jaxcil", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call

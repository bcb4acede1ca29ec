"""The commands that need no server are called in the tests' process, which saves their start."""

import os
import signal
import sys

import pytest

from farfield_cli._main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `farfield` in `tmp_path`. Returns what it printed, or with `fails` its error."""
    ours = {name: value for name, value in os.environ.items() if not name.startswith("FARFIELD_")}
    monkeypatch.setattr(os, "environ", ours | {"XDG_CONFIG_HOME": str(tmp_path / "config")})
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.chdir(tmp_path)

    def command(*arguments, fails=False):
        monkeypatch.setattr(sys, "argv", ["farfield", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed, code = capsys.readouterr().out, ended.value.code
        assert code.startswith("Error: ") and "\n" not in code if fails else code == 0, code
        return code if fails else printed

    return command

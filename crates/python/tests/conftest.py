import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs pcrm in a scratch folder, after writing the files that the keywords give, with _ for their dots."""
    monkeypatch.chdir(tmp_path)
    program = Path(os.environ.get("PCRM_BIN", ROOT / "target" / "debug")) / "pcrm"

    def run(arguments, code=0, **files):
        for name, text in files.items():
            Path(name.replace("_", ".")).write_text(text)
        done = subprocess.run([program, *arguments.split()], capture_output=True, text=True, check=False)
        assert done.returncode == code, done.stderr
        return done.stderr

    run.program = program
    return run


@pytest.fixture
def jobs():
    folder = ROOT.parent / "shared" / "jobs"
    if not folder.is_dir():
        pytest.skip("the real data is not there")
    return folder

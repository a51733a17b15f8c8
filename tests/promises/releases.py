"""Each release's commit, and the user's program that was written against it.

`python -m tests.promises.releases 0.2.0 FOLDER` runs that program under that release.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
RELEASES = {"0.1.0": ("46d2d1b", "user_program"), "0.2.0": ("57ae099", "program_0_2")}


def run_under(release, folder):
    """Leaves in the folder what the program saw, as seen.pickle, and what it stored."""
    commit, program = RELEASES[release]
    command = ["git", "archive", commit, "nonprobpy", "data"]
    archive = subprocess.run(command, cwd=REPOSITORY, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as source:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(source)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([source, str(REPOSITORY)])}
        command = [sys.executable, "-m", f"tests.promises.{program}", folder]
        subprocess.run(command, env=environment, cwd=source, check=True)
        package = pickle.loads((folder / "seen.pickle").read_bytes())["package"]
        assert Path(package).resolve().is_relative_to(Path(source).resolve())


if __name__ == "__main__":
    run_under(sys.argv[1], Path(sys.argv[2]).resolve())

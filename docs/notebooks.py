"""Run the course's notebooks and store their output. Run `make vignettes`.

`jupyter execute` would also store the time of each cell, and so change every file on every run.
"""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in sorted((Path(__file__).parents[1] / "vignettes").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        nbformat.write(notebook, path)

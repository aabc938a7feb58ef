"""Run the notebooks in a temporary folder, and store their outputs in them.

python -m scripts.docs.run_notebooks [notebooks/01_generate_and_plot.ipynb ...]
"""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def executed(path: Path) -> nbformat.NotebookNode:
    """The notebook with new outputs, from a kernel of this Python. A cell that fails raises an error."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, env=os.environ | {"ECGSYNTH_CACHE": "cache"})  # keeps local paths out of the outputs
    return notebook


if __name__ == "__main__":
    for path in [Path(argument) for argument in sys.argv[1:]] or NOTEBOOKS:
        nbformat.write(executed(path), path)
        print(f"Ran {path.name}")

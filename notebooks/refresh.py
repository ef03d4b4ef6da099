"""Run the notebooks and store their outputs: ``python notebooks/refresh.py [NOTEBOOK ...]``."""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from allee.datasets.writing import write_atomically

# Python shows a warning with the file and the line of code that raised it.
_LOCATED = re.compile(r"^.*?:\d+: ((?:Allee|SimulatedData)Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
_SMALL_FIGURES = "--InlineBackend.print_figure_kwargs={'bbox_inches': 'tight', 'dpi': 80}"


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook, run by this interpreter in an empty folder, with no trace of the machine."""
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, the only kernel is that of the running interpreter.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            km=kernel,
            timeout=600,
            startup_timeout=300,
            record_timing=False,
            coalesce_streams=True,
            extra_arguments=[_SMALL_FIGURES],
        ).execute(cwd=folder, env=environment, cleanup_kc=True)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.output_type == "stream":
                output.text = _LOCATED.sub(r"\1", output.text)
    return notebook


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        write_atomically(file, nbformat.writes(execute(file)) + "\n", overwrite=True)
        print(file.name)

"""A saved document as an attribute of an ArviZ netCDF file."""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from allee.estimation.bayes.posterior import Posterior
from allee.storage import checksum

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ATTRIBUTE = "allee"
# HDF5 can spin for ever on a damaged file, deaf to Ctrl-C. So a file whose checksum cannot vouch
# for it is opened in a process of its own, which has a few seconds of work to do it in.
_PROGRAM = f"""
import contextlib, io, sys, time
import h5py

content = sys.stdin.buffer.read()
with contextlib.suppress(ImportError, ValueError, OSError):
    import resource
    seconds = int(time.process_time()) + 3 + len(content) // 10**7
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
with h5py.File(io.BytesIO(content), "r") as file:
    text = file.attrs[{_ATTRIBUTE!r}]
sys.stdout.buffer.write(text if isinstance(text, bytes) else text.encode())
"""
_SECONDS = 60


def written(posterior: Posterior, document: str) -> bytes:
    """The file of a posterior, which ArviZ opens too."""
    import h5netcdf

    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "posterior.nc")
        posterior.to_arviz().to_netcdf(path, engine="h5netcdf")
        with h5netcdf.File(path, "a") as file:
            file.attrs[_ATTRIBUTE] = document
        return checksum.sealed(Path(path).read_bytes())


def document_in(content: bytes, sealed: bool) -> str | bytes:
    """The document of a file. Raises `ValueError` if it has none that can be read."""
    if sealed:
        import h5py

        with h5py.File(io.BytesIO(content), "r") as file:
            return file.attrs[_ATTRIBUTE]
    try:
        command = [sys.executable, "-P", "-c", _PROGRAM]
        return subprocess.run(
            command, input=content, capture_output=True, check=True, timeout=_SECONDS
        ).stdout
    except subprocess.SubprocessError as error:
        raise ValueError("HDF5 could not read it") from error

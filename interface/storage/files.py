"""Saved files: a versioned JSON document, alone or inside an ArviZ netCDF file."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import allee
from allee.datasets.errors import DataError
from allee.datasets.writing import write_atomically
from allee.estimation.core.posterior import Posterior
from allee.estimation.core.summary import Summarised
from allee.storage.codec import decode, encode

FORMAT_VERSION = 1
_HDF5 = b"\x89HDF\r\n\x1a\n"
_ATTRIBUTE = "allee"


def _as_netcdf(posterior: Posterior, document: str) -> bytes:
    import h5netcdf

    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "posterior.nc")
        posterior.to_arviz().to_netcdf(path, engine="h5netcdf")
        with h5netcdf.File(path, "a") as file:
            file.attrs[_ATTRIBUTE] = document
        return Path(path).read_bytes()


def save(result: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Save a fit, test, posterior, forecast or decision whole, with its data and provenance.

    A name ending in ``.json`` suits any result. One ending in ``.nc`` suits a posterior, and
    gives a netCDF file that ArviZ opens too. The file appears whole or not at all, and an
    existing one is replaced only with `overwrite`.
    """
    if not isinstance(result, Summarised):
        raise TypeError(
            f"save takes a fit, test, posterior, forecast or decision; got {type(result).__name__}."
        )
    suffix = Path(path).suffix.lower()
    if suffix != ".json" and not (suffix == ".nc" and isinstance(result, Posterior)):
        raise ValueError(f"Cannot save as {path}: end the name in .json, or for a posterior .nc.")
    header = {"format": "allee", "format_version": FORMAT_VERSION, "written_by": allee.__version__}
    document = json.dumps({**header, "result": encode(result)}, allow_nan=False) + "\n"
    if suffix == ".nc" and isinstance(result, Posterior):
        return write_atomically(path, _as_netcdf(result, document), overwrite)
    return write_atomically(path, document, overwrite)


def _document(path: Path) -> Any:
    with path.open("rb") as file:
        if file.read(len(_HDF5)) != _HDF5:
            file.seek(0)
            return json.load(file)
    import h5netcdf

    with h5netcdf.File(str(path), "r") as dataset:
        return json.loads(dataset.attrs[_ATTRIBUTE])


def load(path: str | os.PathLike[str]) -> Any:
    """Read back a result written by `save`, in this release or any earlier one."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the name and the folder.")
    try:
        document = _document(path)
        version = document["format_version"] if document["format"] == "allee" else None
        newer = version > FORMAT_VERSION  # type: ignore[operator]
    except (ValueError, KeyError, TypeError, OSError, RecursionError) as error:
        raise DataError(
            f"{path} is not a whole result saved by allee.save. To read a table of data, pass "
            "the file to a fit or to allee.datasets.read."
        ) from error
    if newer:
        raise DataError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade allee to {document.get('written_by')} or later."
        )
    try:
        result = decode(document["result"])
        if not isinstance(result, Summarised):
            raise TypeError("it holds no result")
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(f"{path} is damaged ({error!r}). Restore it from a copy.") from error
    return result

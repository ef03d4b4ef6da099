"""Saved files: a versioned JSON document, alone or inside an ArviZ netCDF file."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

import allee
from allee.common.basis import Summarised
from allee.common.errors import ArgumentError, ArgumentTypeError, DataError
from allee.datasets.writing import write_atomically
from allee.documents import estimates
from allee.estimation.bayes.posterior import Posterior
from allee.storage.codec import UnknownContentError, decode, encode
from allee.storage.migrations import FORMAT_VERSION, migrate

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

    Parameters
    ----------
    result
        Any result. A fit of your own likelihood needs `allee.register` first.
    path
        A name ending in ``.json`` suits any result. One ending in ``.nc`` suits a posterior, and
        gives a netCDF file that ArviZ opens too. The file appears whole or not at all.
    overwrite
        Whether an existing file may be replaced.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> import tempfile
    >>> fit = allee.fit_mating(allee.datasets.load("nishigaki_mating"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     allee.save(fit, f"{folder}/fit.json").name
    'fit.json'
    """
    if not isinstance(result, Summarised):
        raise ArgumentTypeError(
            f"save takes a fit, test, posterior, forecast or decision; got {type(result).__name__}."
        )
    suffix = Path(path).suffix.lower()
    if suffix != ".json" and not (suffix == ".nc" and isinstance(result, Posterior)):
        raise ArgumentError(
            f"Cannot save as {path}: end the name in .json, or for a posterior .nc."
        )
    header = {"format": "allee", "format_version": FORMAT_VERSION, "written_by": allee.__version__}
    whole = encode(result)
    contents = {**header, "estimates": estimates(result), "result": whole}
    document = json.dumps(contents, allow_nan=False) + "\n"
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
    """Read back a result written by `save`, in this release or any earlier one.

    Parameters
    ----------
    path
        The file. If it holds a likelihood of your own, `allee.register` that first: loading
        imports nothing that a file names.

    Returns
    -------
    object
        The result, of the class that was saved.

    Examples
    --------
    >>> import tempfile
    >>> fit = allee.fit_mating(allee.datasets.load("nishigaki_mating"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     allee.load(allee.save(fit, f"{folder}/fit.json")).params.equals(fit.params)
    True
    """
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
        migrate(document["result"], version)  # type: ignore[arg-type]
        result = decode(document["result"])
    except UnknownContentError as error:
        raise DataError(f"{path} ", error.message) from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(f"{path} is damaged ({error!r}). Restore it from a copy.") from error
    if not isinstance(result, Summarised):
        raise DataError(f"{path} is damaged: it holds no result. Restore it from a copy.")
    return result

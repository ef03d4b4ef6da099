"""Saved files: a versioned JSON document, alone or inside an ArviZ netCDF file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import allee
from allee.common.basis import Summarised
from allee.common.errors import ArgumentError, ArgumentTypeError, DataError, quietly
from allee.datasets.writing import write_atomically
from allee.documents import estimates
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.storage import checksum, netcdf
from allee.storage.checks import DamageError
from allee.storage.codec import UnknownContentError, decode, encode
from allee.storage.migrations import FORMAT_VERSION, migrate

_FIRST_WITH_CHECKSUM = 4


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
    contents[checksum.FIELD] = checksum.of_document(json.loads(json.dumps(contents)))
    document = json.dumps(contents, allow_nan=False) + "\n"
    if suffix == ".nc" and isinstance(result, Posterior):
        return write_atomically(path, netcdf.written(result, document), overwrite)
    return write_atomically(path, document, overwrite)


def _damaged(path: Path, how: str) -> DataError:
    return DataError(f"{path} is damaged: {how}. Restore it from a copy.", code="damaged")


def _document(path: Path) -> dict[str, Any]:
    """The JSON of a file, in a format that this release reads."""
    content = path.read_bytes()
    if (sealed := checksum.seal_holds(content)) is False:
        raise _damaged(path, "it does not match its checksum")
    try:
        in_netcdf = content.startswith(netcdf.SIGNATURE)
        document = json.loads(netcdf.document_in(content, bool(sealed)) if in_netcdf else content)
        version = document["format_version"] if document["format"] == "allee" else None
        known = version in range(1, FORMAT_VERSION + 1)
        if not (known or version > FORMAT_VERSION):  # type: ignore[operator]
            raise ValueError(version)
    except (ValueError, KeyError, TypeError, OSError, RecursionError) as error:
        raise DataError(
            f"{path} is not a whole result saved by allee.save. If it was one, it is damaged: "
            "restore it from a copy. To read a table of data, pass the file to a fit or to "
            "allee.datasets.read."
        ) from error
    if not known:
        raise DataError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade allee to {document.get('written_by')} or later."
        )
    return document


def _result(document: dict[str, Any], tried: bool) -> Any:
    """The result that a document holds. One from before there were checksums is `tried` too."""
    migrate(document["result"], int(document["format_version"]))
    result = decode(document["result"])
    if not isinstance(result, Summarised):
        raise DamageError("is no result")
    if tried:
        with quietly(), np.errstate(all="ignore"):
            # A fit's summary searches for its intervals, which can take long.
            repr(result.basis if isinstance(result, Fit) else result.summary())
    return result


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
        The result, of the class that was saved. A damaged file raises `DataError`.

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
    document = _document(path)
    expected = checksum.FIELD in document or document["format_version"] >= _FIRST_WITH_CHECKSUM
    vouched = expected and document.get(checksum.FIELD) == checksum.of_document(document)
    try:
        # Even a file that fails its checksum is read, since that may show where the damage is.
        result = _result(document, tried=not expected)
    except UnknownContentError as error:
        raise DataError(f"{path} ", error.message) from error
    except DamageError as error:
        raise _damaged(path, f"{'.'.join(('result', *error.fields))} {error.problem}") from error
    except Exception as error:  # every kind of error comes out of damaged values
        raise _damaged(path, f"its fields do not go together ({error!r})"[:300]) from error
    if expected and not vouched:
        raise _damaged(path, "it does not match its checksum, so some value in it has changed")
    return result

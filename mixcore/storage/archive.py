"""The container: `manifest.json`, and `arrays/0.npy`, `arrays/1.npy`, ... to which it refers."""

import io
import json
import math
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy

from mixcore._version import __version__
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted
from mixcore.utils.writing import Place, expanded

FORMAT_VERSION = 6
MAX_UNPACKED_MB, MAX_MANIFEST_MB = 2000, 300
_MANIFEST = "manifest.json"


def pack(kind: str, content: dict[str, Any], arrays: Sequence[np.ndarray]) -> bytes:
    manifest = {"format": "mixcore", "version": FORMAT_VERSION, "kind": kind, "written_by": __version__} | content
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False, separators=(",", ":")))
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as entry:
                npy.write_array(entry, array, (1, 0), allow_pickle=False)
        _check_sizes(archive, "The file would be too large to open again", "Save fewer results, or a smaller table.")
    return buffer.getvalue()


def unpack(source: Place | bytes) -> tuple[dict[str, Any], list[np.ndarray]]:
    """The manifest and the arrays. Whatever a damaged file raises besides InputError is for the caller to explain."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else expanded(source))
    except OSError as error:
        raise InputError(f"Cannot open {quoted(source, 200)}: {error.strerror}. Check the path.") from error
    except zipfile.BadZipFile as error:
        raise InputError(
            "This is not a Mixcore file, or it is cut short. Choose a .mixcore file that Mixcore saved."
        ) from error
    with archive:
        _check_sizes(archive, "The file is too large", "Mixcore never writes such a file.")
        manifest = json.loads(archive.read(_MANIFEST)) if _MANIFEST in archive.namelist() else None
        if not isinstance(manifest, dict) or manifest.get("format") != "mixcore":
            raise InputError("This is not a Mixcore file. Choose a .mixcore file that Mixcore saved.")
        if manifest["version"] > FORMAT_VERSION:
            raise InputError(
                f"The file was saved by a newer Mixcore ({quoted(manifest.get('written_by'))}, format "
                f"{manifest['version']}), and this one reads formats up to {FORMAT_VERSION}. Update Mixcore."
            )
        return manifest, [_array(archive.read(f"arrays/{number}.npy")) for number in range(len(archive.namelist()) - 1)]


def _check_sizes(archive: zipfile.ZipFile, problem: str, remedy: str) -> None:
    sizes = [(entry.filename, entry.file_size / 2**20) for entry in archive.infolist()]
    if sum(size for _, size in sizes) > MAX_UNPACKED_MB or dict(sizes).get(_MANIFEST, 0) > MAX_MANIFEST_MB:
        raise InputError(
            f"{problem}: unpacked, it may have {MAX_UNPACKED_MB:,} MB, of which {MAX_MANIFEST_MB} MB of text. {remedy}"
        )


def _array(content: bytes) -> np.ndarray:
    """NumPy's own reader would first allocate whatever size the header claims."""
    stream = io.BytesIO(content)
    npy.read_magic(stream)
    shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
    if dtype.kind not in "biufmM" or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array does not match its header")
    order: Any = "F" if is_fortran else "C"
    return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape, order=order).copy(order)

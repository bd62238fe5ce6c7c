"""From a path, bytes or an open file to a draft of its table. The content tells the format: a name is often wrong."""

import bz2
import io
import lzma
import os
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from mixcore.io import delimited, limits, sizes
from mixcore.io.draft import Draft
from mixcore.io.encoding import decode
from mixcore.io.findings import Findings
from mixcore.io.labelled import read_labelled
from mixcore.io.layout import find_table
from mixcore.io.options import ReadOptions
from mixcore.io.parquet import read_parquet
from mixcore.io.workbook import read_workbook
from mixcore.utils.errors import InputError
from mixcore.utils.text import quoted

Source = str | os.PathLike[str] | bytes | IO[Any]

_SIGNATURES = {
    "OpenDocument": rb"PK\x03\x04.{26}mimetype.{0,40}application/vnd\.oasis\.opendocument\.spreadsheet",
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{0,200}SPSS PORT FILE.{200,450}SPSSPORT",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "compressed": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf",
}
_R_DATA = re.compile(rb"RD[XAB][23]\n|[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n")


def open_draft(source: Source, options: ReadOptions) -> Draft:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        try:
            with path.open("rb") as stream:
                return _read(stream, options) if stream.seekable() else open_draft(stream, options)
        except OSError as error:
            raise InputError(f"Cannot open {quoted(path, 200)}: {error.strerror}. Check the path.") from error
    return _read(io.BytesIO(content_of(source)), options)


def content_of(source: bytes | IO[Any]) -> bytes:
    if not isinstance(source, bytes) and not hasattr(source, "read"):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path, bytes or an open file.")
    content = source if isinstance(source, bytes) else source.read(limits.MAX_FILE_MB * 2**20 + 1)
    return content.encode() if isinstance(content, str) else content


def _read(stream: IO[bytes], options: ReadOptions) -> Draft:
    limits.check_size(n_bytes := stream.seek(0, os.SEEK_END))
    stream.seek(0)
    start = stream.read(2**20)
    form = next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL)), "text")
    findings = Findings({"format": form}, fingerprint=f"{n_bytes}-{zlib.crc32(start):x}")
    if _R_DATA.match(_unpacked(start) if form == "compressed" else start):
        raise InputError("This is R's own format (.rds or .RData). In R, save the table with write.csv.")
    if form == "compressed":
        raise InputError("The file is compressed. Unpack it first.")
    if form == "text":
        sizes.check_text(stream, n_bytes, options)
        stream.seek(0)
        grid = delimited.parse(decode(stream.read(), options.encoding, findings), options, findings)
        return Draft(find_table(grid, options, findings), options, findings)
    try:
        if start.startswith(b"PK"):
            _check_archive(stream)
        stream.seek(0)
        if form == "Parquet":
            return Draft(read_parquet(stream, findings), options, findings)
        if form not in ("Excel", "OpenDocument"):
            return read_labelled(stream, options, findings)
        grid = read_workbook(stream, options, findings)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own for a damaged file, and Rust's panic is no Exception
        raise InputError(
            f"This {form} file cannot be read. It may be damaged or locked with a password. "
            "Save it again, or save it as CSV."
        ) from error
    return Draft(find_table(grid, options, findings), options, findings)


def _unpacked(start: bytes) -> bytes:
    """The first bytes of a compressed file."""
    for unpacker in (zlib.decompressobj(31), bz2.BZ2Decompressor(), lzma.LZMADecompressor(memlimit=2**27)):
        with suppress(zlib.error, OSError, lzma.LZMAError):
            return unpacker.decompress(start, 32)
    return b""


def _check_archive(stream: IO[bytes]) -> None:
    with zipfile.ZipFile(stream) as archive:
        if not any(name.endswith(("workbook.xml", "content.xml")) for name in archive.namelist()):
            raise InputError("This is a zip archive, not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        sizes.check_workbook(archive)

"""The largest tables that Mixcore reads. Each limit is checked before the memory is spent."""

import math

from mixcore.utils.errors import InputError

MAX_FILE_MB = 400
MAX_UNPACKED_MB = 1000  # of a workbook or a Parquet file
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5000
MAX_CELLS = 100_000_000
SPARE_LINES = 100  # a header, titles and notes do not count as rows


def check_size(n_bytes: int, unpacked: bool = False) -> None:
    limit = MAX_UNPACKED_MB if unpacked else MAX_FILE_MB
    if n_bytes > limit * 2**20:
        size = round(n_bytes / 2**20) if n_bytes > (limit + 1) * 2**20 else math.ceil(10 * n_bytes / 2**20) / 10
        raise InputError(
            f"The file {'unpacks to' if unpacked else 'is'} {size:,} MB, and the limit is "
            f"{limit:,} MB. Save a sample of the rows, or only the columns you need."
        )


def check_shape(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(
            f"The table has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. Keep the columns you need."
        )
    if n_rows > MAX_ROWS:
        raise InputError(f"The table has more than {MAX_ROWS:,} rows, which is the limit. Save a sample of them.")
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"The table has more than {MAX_CELLS:,} cells, which is the limit. Keep fewer rows or columns."
        )

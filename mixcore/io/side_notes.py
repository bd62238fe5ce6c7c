"""A legend or a few notes beside the table, past an empty column."""

import numpy as np

from mixcore.io.findings import Findings
from mixcore.io.options import PLAIN, ReadOptions
from mixcore.utils.arrays import Bools
from mixcore.utils.text import listed

SIDE_NOTES = "notes beside the table"


def set_aside_side_notes(
    filled: Bools, first: int, names: dict[int, str], options: ReadOptions, findings: Findings
) -> None:
    """`filled` starts at the table's `first` record, and `names` has its columns by their place in the file."""
    places = np.array(list(names))
    blocks = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    if len(blocks) == 1:
        return
    from xlsxwriter.utility import xl_rowcol_to_cell  # late: few files come this far

    for block in blocks:
        rows = np.flatnonzero(filled[:, block].any(axis=1))
        if len(rows) < 2 and not filled[1:, block].any():
            continue
        # Sparse data is spread over all the rows, and a legend stands in one piece.
        body = rows[rows > 0]
        notes = [names[place] for place in block if names[place] not in options.named_columns]
        if notes and len(body) <= 0.5 * len(filled) and len(body) >= 0.6 * (body[-1] - body[0] + 1):
            corners = xl_rowcol_to_cell(first + rows[0], block[0]), xl_rowcol_to_cell(first + rows[-1], block[-1])
            findings.set_aside |= dict.fromkeys(notes, SIDE_NOTES)
            text = f"Cells {' to '.join(corners)} stand beside the table, and are only exported: {listed(notes)}."
            findings.check(text, None, "Take them into the table", read_as=dict.fromkeys(notes, PLAIN))

"""Worded scales and bands, as ordered categories."""

from collections import defaultdict

from mixcore.io.draft import Draft
from mixcore.io.findings import of_columns, only
from mixcore.parsing.scales import MAX_STEPS, known_order, likely_order, sounds_ordered
from mixcore.utils.text import listed, quoted


def order_scales(draft: Draft) -> None:
    """Value labels keep the order of their codes. An unsure order is only proposed, if every level has a place."""
    unsure, stray = defaultdict(list), defaultdict(list)
    for name, column in list(draft.columns.items()):
        if not draft.may_guess(name):
            continue
        if column.dtype == "category" and name in draft.coded:
            labels = column.cat.categories.tolist()
            order = labels if not column.cat.ordered and sounds_ordered(labels) else None
        elif column.dtype == "str" and column.head(2000).nunique() <= MAX_STEPS:
            levels = column.dropna().unique().tolist()
            order = None if all(level.isdigit() for level in levels) else known_order(levels)
            if not order and len(levels) < column.count() / 2 and (likely := likely_order(levels)):
                if not (unplaced := sorted(set(levels) - set(likely))):
                    unsure[tuple(likely)].append(name)
                elif name not in draft.findings.doubted_cells:
                    stray[tuple(unplaced)].append(name)
        else:
            continue
        if order and len(order) > 2:
            draft.columns[name] = column.astype("category").cat.set_categories(order, ordered=True)
            text = f"Column {quoted(name)} is a scale from {quoted(order[0])} to {quoted(order[-1])}."
            draft.note_recoding(name, text)
    for steps, names in unsure.items():
        order = " < ".join(map(quoted, steps))
        text = f"{of_columns(names)}: the levels may be a scale, {order}. For now they have no order."
        draft.findings.check(text, only(names), "Use that order", orders={name: [*steps] for name in names})
    for strays, names in stray.items():
        text = (
            f"{of_columns(names)}: the levels may be a scale, but {listed(strays)} would have no place on it. "
            "For now they have no order. If it is an answer, make the column ordinal and set the order."
        )
        draft.findings.check(text, only(names), "Treat as missing", missing={name: [*strays] for name in names})

"""Worded scales and bands, as ordered categories."""

from mixcore.data.scales import MAX_STEPS, known_order, sounds_ordered
from mixcore.io.draft import Draft
from mixcore.utils.text import quoted


def order_scales(draft: Draft) -> None:
    """Value labels keep the order of their codes."""
    for name, column in list(draft.columns.items()):
        if not draft.may_guess(name):
            continue
        if column.dtype == "category" and name in draft.coded:
            labels = column.cat.categories.tolist()
            order = labels if not column.cat.ordered and sounds_ordered(labels) else None
        elif column.dtype == "str" and column.head(2000).nunique() <= MAX_STEPS:
            levels = column.dropna().unique().tolist()
            order = None if all(level.isdigit() for level in levels) else known_order(levels)
        else:
            continue
        if order and len(order) > 2:
            draft.columns[name] = column.astype("category").cat.set_categories(order, ordered=True)
            text = f"Column {quoted(name)} is a scale from {quoted(order[0])} to {quoted(order[-1])}."
            draft.note_recoding(name, text)

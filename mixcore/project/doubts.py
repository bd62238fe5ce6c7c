"""The reader's doubts that the user has yet to settle, and the choices that would settle them."""

from collections.abc import Sequence
from typing import Any

from mixcore.io.findings import Remark
from mixcore.project.recoding import adding
from mixcore.recodes.base import Recode
from mixcore.results.dataset import Dataset


def open_doubts(dataset: Dataset) -> list[Remark]:
    """Those that were neither accepted, nor answered by giving their column a kind, an order or a role."""
    chosen = {*dataset.chosen_kinds, *dataset.orders, *dataset.roles}
    if not dataset.has_frequencies:  # a survey weight may yet be a frequency
        chosen.discard(dataset.weight_column)
    doubts = dataset.findings.doubts
    return [doubt for doubt in doubts if doubt.text not in dataset.accepted and not doubt.is_answered(chosen)]


def remedies(dataset: Dataset, remarks: Sequence[Remark]) -> dict[str, Any]:
    """The arguments for `choices.changed` that apply these remarks' remedies."""
    options, kinds, orders, roles = dataset.options, dict(dataset.chosen_kinds), dict(dataset.orders), {}
    recodes: list[Recode] = []
    for remark in remarks:
        change = dict(remark.change)
        kinds |= change.pop("kinds", {}) | dict.fromkeys(change.get("orders", ()), "ordinal")
        orders |= change.pop("orders", {})
        for name in change.pop("frequencies", ()):
            roles = {"weight_column": name, "has_frequencies": True}
        recodes += change.pop("recodes", ())
        options = options.extended(**change)
    recoded = adding(dataset, recodes) if recodes else {}
    return {"options": options, "chosen_kinds": kinds, "orders": orders, **roles, **recoded}

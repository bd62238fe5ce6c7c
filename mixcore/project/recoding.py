"""Add a recode to a table's choices, or take one out. Each function gives the arguments for `choices.changed`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mixcore.parsing.kinds import CATEGORICAL_KINDS
from mixcore.recodes import MergeLevels, Reverse, Scale
from mixcore.recodes.applying import only_describes, recodes_of, with_recode
from mixcore.recodes.base import Recode
from mixcore.results.dataset import Dataset
from mixcore.utils.errors import InputError
from mixcore.utils.text import level_text, listed, quoted

_LISTS = "profile_columns", "predictors", "adjust_for", "covariates"


def adding(dataset: Dataset, recodes: Sequence[Recode]) -> dict[str, Any]:
    """New columns take over their sources' role. Raises InputError if a recode does not suit its columns."""
    table, kinds, successors = dataset.table, dict(dataset.chosen_kinds), {}
    for one in recodes:
        table = with_recode(table, one, [])
        if only_describes(one):
            continue
        _check_roles(dataset, one)
        learnt = recodes_of(table)[-1]
        for name in learnt.outputs:
            kinds.pop(name, None)
        for source in one.sources:
            successors[source] = [learnt.renamed[source]] if learnt.renamed else list(learnt.outputs)
            for name in successors[source]:
                if kind := _inherited_kind(dataset, one, source, table[name].nunique()):
                    kinds[name] = kind
    asked = (replace(one, answers=None) if isinstance(one, Scale) else one for one in recodes)
    orders = {name: order for name, order in dataset.orders.items() if name in dataset.table or name not in table}
    choices = {"recodes": (*dataset.recodes, *asked), "chosen_kinds": kinds, "orders": orders}
    return choices | _roles_passed_on(dataset, successors)


def removing(dataset: Dataset, index: int) -> dict[str, Any]:
    """Its sources come back, with the role of the columns that they had become."""
    one, others = dataset.learnt_recodes[index], dataset.recodes[:index] + dataset.recodes[index + 1 :]
    for later in dataset.recodes[index + 1 :]:
        if used := [name for name in later.sources if name in one.outputs]:
            raise InputError(f"A later recode uses {listed(used, 3)}. Remove that one first.")
    sources = {output: [source] for source, output in one.renamed.items()}
    successors: dict[Hashable, list[Hashable]] = {name: sources.get(name, list(one.sources)) for name in one.outputs}
    return {"recodes": others} | _roles_passed_on(dataset, successors)


def merging(dataset: Dataset, merges: Sequence[MergeLevels]) -> dict[str, Any]:
    """As `adding`. A column whose levels were merged before keeps its name, and has one recode for both merges."""
    recodes, orders, new = list(dataset.recodes), dict(dataset.orders), []
    places: dict[tuple, int] = {one.outputs: place for place, one in enumerate(recodes) if isinstance(one, MergeLevels)}
    for merge in merges:
        if merge.sources not in places:
            new.append(merge)
            continue
        earlier: Any = recodes[places[merge.sources]]
        levels = {old: merge.levels.get(name, name) for old, name in earlier.levels.items()}
        raw = dataset.reading.table.get(earlier.column)
        were_raw = merge.levels if raw is None else {*map(level_text, raw.dropna().unique())}
        levels |= {old: name for old, name in merge.levels.items() if old not in levels and old in were_raw}
        recodes[places[merge.sources]] = replace(earlier, levels=levels)
        if merge.column in orders:
            orders[merge.column] = list(dict.fromkeys(merge.levels.get(old, old) for old in orders[merge.column]))
    return adding(replace(dataset, recodes=tuple(recodes), orders=orders), new)


def ordering(dataset: Dataset, names: Sequence[Hashable], order: Sequence[str]) -> dict[str, Any]:
    """Make these columns ordinal, with this order. A level whose rows are left out for now keeps its earlier place."""
    orders = dict(dataset.orders)
    for name in names:
        own = list(order)
        for place, level in enumerate(orders.get(name, ())):
            if level not in own:
                own.insert(place, level)
        orders[name] = own
    others = [name for name in names if dataset.own_kind(name) != "ordinal"]
    return {"orders": orders, "chosen_kinds": {**dataset.chosen_kinds, **dict.fromkeys(others, "ordinal")}}


def _check_roles(dataset: Dataset, one: Recode) -> None:
    for name in one.sources:
        if name in (dataset.id_column, dataset.weight_column):
            raise InputError(f"Column {quoted(name)} is the {dataset.roles[name]} column, which cannot be recoded.")
    roles = {dataset.roles.get(name) or dataset.kinds[name] == "ignore": name for name in one.sources}
    if len(roles) > 1 and not isinstance(one, Reverse):
        raise InputError(f"Columns {listed(list(roles.values()))} have different roles. Give them the same one first.")


def _inherited_kind(dataset: Dataset, one: Recode, source: Hashable, n_levels: int) -> str | None:
    """None leaves it to the guess. A column that the user does not fit stays so."""
    kind = dataset.chosen_kinds.get(source)
    if kind == "ignore" or isinstance(one, Reverse):
        return kind
    return kind if isinstance(one, MergeLevels) and kind in CATEGORICAL_KINDS and n_levels > 2 else None


def _roles_passed_on(dataset: Dataset, successors: Mapping[Hashable, Sequence[Hashable]]) -> dict[str, Any]:
    roles: dict[str, Any] = {}
    for role in _LISTS:
        names = tuple(dict.fromkeys(new for name in getattr(dataset, role) for new in successors.get(name, [name])))
        if names != getattr(dataset, role):
            roles[role] = names
    for role in ("id_column", "label_column", "weight_column"):
        if (heirs := successors.get(getattr(dataset, role))) is not None:
            roles[role] = heirs[0] if len(heirs) == 1 else None
    return roles

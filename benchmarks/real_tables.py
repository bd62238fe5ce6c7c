"""DEM-MD on the papers' eleven tables, and cross-tables for prostate and AIS."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import FAMILIES, show
from benchmarks.shared_tables import NAMES, SHARED, RealTable, load
from mixcore import DEMMD, infer_kinds, read_table


def summary(real: RealTable, model: DEMMD) -> str:
    agreement = "" if real.labels is None else f", {adjusted_rand_score(real.labels, model.labels_):.2f}"
    return f"{model.n_components_} ({model.n_components_competition_}){agreement}"


def cross_tables(title: str, real: RealTable) -> None:
    lines = []
    for family in FAMILIES:
        model = DEMMD(family, kinds=real.kinds).fit(real.table)
        line = {"family": family}
        for name, size in (("by BIC", model.n_components_), ("at K = 2", 2)):
            counts = pd.crosstab(model.with_components(size).labels_, real.labels)
            line[name] = ", ".join("/".join(map(str, row)) for row in counts.to_numpy())
        lines.append(line)
    show(f"{title}: each class as {'/'.join(map(str, counts.columns))}", lines)


def kind_agreement() -> None:
    agrees = []
    for name in NAMES:
        kinds = load(name).kinds
        inferred = infer_kinds(
            read_table(SHARED / "data" / f"{name}.csv")[list(kinds)].set_axis(range(len(kinds)), axis=1)
        )
        agrees += [
            (a == "continuous") == (b == "continuous") for a, b in zip(inferred.values(), kinds.values(), strict=True)
        ]
    print(f"\nInferred kinds agree on continuous versus discrete for {sum(agrees)} of {len(agrees)} columns.")


def main() -> None:
    lines = []
    for name in NAMES:
        real = load(name)
        fits = {family: summary(real, DEMMD(family, kinds=real.kinds).fit(real.table)) for family in FAMILIES}
        strong = DEMMD(kinds=real.kinds, regularize="paper").fit(real.table)
        lines.append({"table": name} | fits | {"gaussian, Eq. 28": summary(real, strong)})
    show("K by BIC (the competition's stop), adjusted Rand index", lines)

    prostate = load("prostate")
    cross_tables("Prostate", prostate)
    for column, transform in (("Serum.prostatic.acid.phosphatase", np.log), ("Size.of.primary.tumour", np.sqrt)):
        prostate.table[column] = transform(prostate.table[column])
    cross_tables("Prostate with log phosphatase and root tumour size", prostate)
    cross_tables("AIS", load("ais"))
    kind_agreement()


if __name__ == "__main__":
    main()

"""How often plain maximum likelihood reaches the maxima that poLCA's help pages give for its tables."""

import pandas as pd

from benchmarks.common import show
from benchmarks.shared_tables import SHARED
from mixcore import EMMD

N_ITEMS = {"gss82": 4, "carcinoma": 7, "cheating": 4, "election": 12, "values": 4}
MAXIMA = {
    ("gss82", 2): -2783.268,
    ("gss82", 3): -2754.545,
    ("gss82", 4): -2746.621,
    ("carcinoma", 2): -317.2568,
    ("carcinoma", 3): -293.705,
    ("carcinoma", 4): -289.2858,
    ("cheating", 2): -440.0271,
    ("election", 3): -16714.66,
    ("values", 2): -504.4677,
}


def load_items(name: str) -> pd.DataFrame:
    """The complete rows."""
    return pd.read_csv(SHARED / "data" / "lca" / f"{name}.csv").iloc[:, : N_ITEMS[name]].dropna()


def main() -> None:
    lines = []
    for (name, size), maximum in MAXIMA.items():
        table, model = load_items(name), EMMD(size, regularize=False)
        model.set_params(kinds=dict.fromkeys(table, "nominal"))
        found = [model.set_params(random_state=seed).fit(table).log_likelihood_ for seed in range(20)]
        lines.append({"table": name, "K": size, "within 0.01": sum(abs(own - maximum) < 0.01 for own in found)})
    show("Of 20 seeds", lines)


if __name__ == "__main__":
    main()

"""How often DEM-MD finds the true K: on the ten shapes of the paper's Table 3, and on one blob."""

import argparse

import numpy as np

from benchmarks.common import FAMILIES, show
from mixcore import DEMMD
from mixcore.datasets.designs import SHAPES, regular_design, shape_design
from mixcore.datasets.simulate import Design

PRIORS = {"default": True, "paper": "paper", "none": False}


def rates(design: Design, n_seeds: int, regularize: bool | str) -> str:
    hits = []
    for seed in range(n_seeds):
        model = DEMMD(design.family, kinds=design.kinds, regularize=regularize).fit(design.sample(600, seed)[0])
        if not np.isfinite(model.ladder_[["bic", "icl"]].to_numpy()).all():
            raise ArithmeticError(f"A criterion is not finite at seed {seed}.")
        hits.append(np.array([model.n_components_, model.n_components_competition_]) == len(design.weights))
    by_bic, by_competition = np.mean(hits, axis=0)
    return f"{by_bic:.0%} ({by_competition:.0%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--prior", choices=PRIORS, default="default")
    options = parser.parse_args()
    designs = {name: [shape_design(name, family) for family in FAMILIES] for name in SHAPES}
    designs["one blob"] = [regular_design(1, 4, "BPM", 0, family) for family in FAMILIES]
    lines = [
        {"shape": name} | {design.family: rates(design, options.seeds, PRIORS[options.prior]) for design in row}
        for name, row in designs.items()
    ]
    show(f"True K by BIC (and by the competition alone), 600 rows, {options.seeds} seeds", lines)


if __name__ == "__main__":
    main()

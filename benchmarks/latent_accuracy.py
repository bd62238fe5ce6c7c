"""MDGMM: Tables 1 and 2 of Fuchs, Pommeret and Viroli; what training adds to the start; and autoclus."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import published_mdgmm, show
from benchmarks.latent_designs import simulate, two_layers
from benchmarks.shared_tables import load
from mixcore.metrics import macro_precision, micro_precision
from mixcore.models.mdgmm.architecture import ARCHITECTURES

MODELS = {
    "NSEP": {"max_iter": 0},
    "GLLVM, random": {"architecture": "gllvm", "dimensions": (2,), "init": "random"},
    "GLLVM": {"architecture": "gllvm", "dimensions": (2,)},
    "DDGMM": {"architecture": "ddgmm"},
    "M1DGMM": {"architecture": "m1"},
    "M2DGMM": {"architecture": "m2"},
}
# The paper's silhouette, micro precision and macro precision.
PAPER = {
    "breast_cancer": {"NSEP": (0.303, 0.722, 0.664), "GLLVM": (0.305, 0.728, 0.671), "DDGMM": (0.268, 0.696, 0.648)},
    "tictactoe": {"NSEP": (0.137, 0.602, 0.597), "GLLVM": (0.110, 0.550, 0.545), "DDGMM": (0.118, 0.559, 0.533)},
    "mushroom": {"NSEP": (0.354, 0.811, 0.861), "GLLVM": (0.351, 0.803, 0.854), "DDGMM": (0.317, 0.760, 0.809)},
    "heart": {"NSEP": (0.165, 0.738, 0.739), "M1DGMM": (0.253, 0.820, 0.820), "M2DGMM": (0.146, 0.710, 0.712)},
    "pima": {"NSEP": (0.189, 0.666, 0.651), "M1DGMM": (0.227, 0.633, 0.607), "M2DGMM": (0.195, 0.647, 0.586)},
    "australian": {"NSEP": (0.165, 0.754, 0.753), "M1DGMM": (0.170, 0.707, 0.806), "M2DGMM": (0.224, 0.575, 0.680)},
}
PAPER["breast_cancer"]["GLLVM, random"] = 0.215, 0.673, 0.570
PAPER["tictactoe"]["GLLVM, random"] = 0.094, 0.591, 0.536
PAPER["mushroom"]["GLLVM, random"] = 0.266, 0.685, 0.613


def scores(name: str, model: str, seed: int) -> tuple[float, ...]:
    """The three measures, and whether the run diverged: a result or last iteration below the start, or not finite."""
    real = load(name)
    fit = published_mdgmm(2, kinds=real.kinds, random_state=seed, **MODELS[model])
    fit.fit(real.table)
    trace = fit.history_["log_likelihood"].to_numpy()
    has_diverged = not np.isfinite(trace).all() or (model != "NSEP" and trace[-2:].min() < trace[0])
    labels = real.labels, fit.labels_
    return fit.silhouette_, micro_precision(*labels), macro_precision(*labels), has_diverged


def held_out(model: str, seed: int) -> tuple[float, ...]:
    """For the start and for each way of keeping an iteration: the held-out log-likelihood per row, and agreement."""
    table, kinds, labels = simulate(model, 1600, seed)
    results = []
    for settings in ({"max_iter": 0}, {}, {"keep": "likelihood"}):
        fit = published_mdgmm(3, model, kinds=kinds, random_state=seed, **settings)
        fit.fit(table[:600])
        results += [fit.score(table[600:]), adjusted_rand_score(labels[600:], fit.predict(table[600:]))]
    return tuple(results)


def autoclus(model: str, seed: int) -> int:
    table, kinds, _ = simulate(model, 600, seed)
    fit = published_mdgmm("auto", model, kinds=kinds, random_state=seed)
    fit.fit(table)
    return fit.n_components_


def depth(model: str, seed: int) -> tuple[float, ...]:
    """On new rows: the gain of two layers over one, the agreement of each layer, and whether the default is deep."""
    table, kinds, labels = two_layers(model, 2000, 100 + seed)
    size, dimensions, new = labels[0].max() + 1, (2,) if model == "dgmm" else (3, 2), table[1000:]
    one, two, default = (
        published_mdgmm(*arguments, kinds=kinds, **settings).fit(table[:1000])
        for arguments, settings in (((size,), {"dimensions": dimensions}), (((size, 2),), {}), ((size,), {}))
    )
    agreements = map(adjusted_rand_score, labels[:, 1000:], two.partitions(new).to_numpy().T)
    return two.score(new) - one.score(new), *agreements, default.partitions(new).shape[1] == 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--part", choices=["simulated", "depth", "tables"], help="default: all")
    options = parser.parse_args()

    def over_seeds(function, *arguments):
        return np.array(Parallel(options.jobs)(delayed(function)(*arguments, seed) for seed in range(options.seeds)))

    lines = []
    for model, title in ARCHITECTURES.items() if options.part in (None, "simulated") else ():
        runs, line = over_seeds(held_out, model), {"model": title}
        for heading, column in (("by silhouette", 2), ("by likelihood", 4)):
            gains = runs[:, column] - runs[:, 0]
            line[f"held-out gain, {heading}"] = f"{gains.mean():.3f} (least {gains.min():.3f})"
        line["adjusted Rand: start, silhouette, likelihood"] = ", ".join(f"{v:.2f}" for v in runs[:, 1::2].mean(axis=0))
        lines.append(line | {"autoclus finds 3": f"{(over_seeds(autoclus, model) == 3).mean():.0%}"})
    if lines:
        show("Simulated from each model", lines)

    lines = []
    for model in ("dgmm", "m1", "ddgmm") if options.part in (None, "depth") else ():
        gains, first, second, is_deep = over_seeds(depth, model).T
        lines.append(
            {
                "model": ARCHITECTURES[model],
                "held-out gain over one layer": f"{gains.mean():.2f} (least {gains.min():.2f})",
                "adjusted Rand of the two layers": f"{first.mean():.2f}, {second.mean():.2f}",
                "both above 0.8": f"{(np.minimum(first, second) > 0.8).mean():.0%}",
                "the default is deep": f"{is_deep.mean():.0%}",
            }
        )
    if lines:
        show("Simulated from two layers", lines)

    lines, n_diverged = [], 0
    for name, models in PAPER.items() if options.part in (None, "tables") else ():
        for model, published in models.items():
            runs, line = over_seeds(scores, name, model), {"table": name, "model": model}
            for heading, values, theirs in zip(("silhouette", "micro", "macro"), runs.T, published, strict=False):
                line[heading] = f"{values.mean():.3f} ± {values.std(ddof=1):.3f} ({theirs:.3f})"
            lines.append(line)
            n_diverged += int(runs[:, 3].sum())
    if lines:
        show("K = 2 on the paper's tables: mean ± deviation (the paper's mean)", lines)
        print(f"\n{n_diverged} of the {len(lines) * options.seeds} runs diverged.")


if __name__ == "__main__":
    main()

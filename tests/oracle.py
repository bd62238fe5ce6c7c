"""Densities written straight from their definitions with SciPy, sharing no code with the library."""

import numpy as np
from scipy import integrate, special, stats

from mixcore.datasets.simulate import Design


def sal_by_integration(x, centre, scale, skew):
    def integrand(w):
        return stats.multivariate_normal.pdf(x, centre + w * skew, w * scale) * np.exp(-w)

    return np.log(integrate.quad(integrand, 0, np.inf, epsabs=0, epsrel=1e-10)[0])


def sal_by_formula(x, centre, scale, skew):
    precision, order = np.linalg.inv(scale), 1 - len(centre) / 2
    distance = np.einsum("na,ab,nb->n", x - centre, precision, x - centre)
    norm = 2 + skew @ precision @ skew
    return (
        np.log(2 * special.kv(order, np.sqrt(norm * distance)))
        + (x - centre) @ precision @ skew
        + order / 2 * np.log(distance / norm)
        - 0.5 * np.linalg.slogdet(2 * np.pi * scale)[1]
    )


def continuous_log_density(design: Design, label, values):
    """Of rows (n, g) that may hold NaN, by leaving those coordinates out."""
    result = np.zeros(len(values))
    for seen in np.unique(~np.isnan(values), axis=0):
        if not seen.any():
            continue
        rows = (~np.isnan(values) == seen).all(axis=1)
        x, centre = values[rows][:, seen], design.centres[label][seen]
        scale = design.scales[label][np.ix_(seen, seen)]
        if design.family == "gaussian":
            result[rows] = stats.multivariate_normal.logpdf(x, centre, scale)
        elif design.family == "student":
            result[rows] = stats.multivariate_t.logpdf(x, centre, scale, design.degrees[label])
        else:
            result[rows] = sal_by_formula(x, centre, scale, design.skews[label][seen])
    return result


def log_joint(design: Design, table):
    """ln(weight · density), shape (classes, rows)."""
    lines = []
    for label, weight in enumerate(design.weights):
        line = np.log(weight) + continuous_log_density(design, label, table[design.continuous_names].to_numpy())
        for name, shares in design.levels.items():
            logs = dict(zip(design.level_names(name), np.log(shares[label]), strict=True))
            line += table[name].map(logs).fillna(0).to_numpy(float)
        for name, rates in design.rates.items():
            line += np.nan_to_num(stats.poisson.logpmf(table[name].to_numpy(float), rates[label]))
        lines.append(line)
    return np.array(lines)


def fitted_design(model, like: Design):
    """A fitted model's `parameters()` as a design with the columns of `like`."""
    table = model.parameters()
    n_classes, names = model.n_components_, like.continuous_names

    def values(parameters, column=None):
        chosen = table[table["parameter"].isin(parameters)]
        chosen = chosen if column is None else chosen[chosen["column"] == column]
        return chosen["value"].to_numpy().reshape(n_classes, -1)

    scales = np.zeros((n_classes, len(names), len(names)))
    for line in table[table["parameter"].isin(["covariance", "scale"])].to_numpy():
        label, _, first, second, value = line[:5]
        scales[label, names.index(first), names.index(second)] = value
        scales[label, names.index(second), names.index(first)] = value
    return Design(
        values(["weight"])[:, 0],
        values(["mean", "centre"]),
        scales,
        values(["degrees of freedom"])[:, 0] if model.family == "student" else None,
        values(["skew"]) if model.family == "sal" else None,
        {name: values(["probability"], name) for name in like.levels},
        {name: values(["rate"], name)[:, 0] for name in like.rates},
    )

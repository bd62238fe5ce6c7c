"""The full run of the chains: the burn-in, the kept draws, and the rule that stops them once they have mixed."""

import numpy as np

from mixcore.base.progress import Progress
from mixcore.models.copula.chains import Observations
from mixcore.models.copula.draws import Draws, model_of
from mixcore.models.copula.mixing import MIXED_R_HAT, effective_sizes, split_r_hat
from mixcore.models.copula.problem import Problem
from mixcore.models.copula.sampler import Sampler
from mixcore.models.copula.starts import ROUGH_POINTS, Pilot
from mixcore.utils.arrays import Floats, draw_categories

USUAL_SWEEPS = 300
_SHORT_BURN_IN = 60  # after a pilot run
_MOST_DRAWS, _MOST_CELLS = 8000, 1e8  # for chains that have not mixed; cells are draws × rows × columns
_ENOUGH_WORST, _ENOUGH_TYPICAL = 25, 100  # effective sizes at which the chains may stop
# Chains with a larger R-hat are stuck apart. With so many parameters, the median effective size alone may stop them.
_STUCK_R_HAT, _MANY_PARAMETERS = 1.8, 5000


def start_chains(pilot: Pilot, n_chains: int, rng: np.random.Generator) -> Sampler:
    """Chains on all rows, each from its own draw of the classes under the pilot run's model."""
    problem = pilot.problem
    if problem.sample is problem.rows:
        data, shares = problem.sample_data, pilot.responsibilities
    else:
        data = Observations(problem.layout, problem.rows, problem.prior)
        shares = pilot.model.replace(n_points=ROUGH_POINTS).score(problem.rows)[1]
    return Sampler.start(data, problem.structure, np.array([shares] * n_chains), rng)


def start_held(problem: Problem, shares: Floats, n_chains: int, rng: np.random.Generator) -> tuple[Sampler, Pilot]:
    """Chains in which each row stays in one class, drawn from its `shares` (K, distinct rows).

    The most probable class would cut off the tails where classes overlap, and so bend their correlations.
    """
    labels = draw_categories(shares[:, problem.origins].T, rng)
    members = 1.0 * (labels == np.arange(len(shares))[:, None])
    data = Observations(problem.layout, problem.rows, problem.prior)
    sampler = Sampler.start(data, problem.structure, np.array([members] * n_chains), rng)
    sampler.holds_classes = True
    first = model_of(sampler.parameters()[0], problem.layout, problem.structure, ROUGH_POINTS)
    return sampler, Pilot(problem, first, np.nan, members, [])


def draw_posterior(
    sampler: Sampler, pilot: Pilot, burn_in: int, n_draws: int, until_mixed: bool, progress: Progress
) -> Floats:
    """Run the chains. The step sizes adapt during the burn-in, whose first quarter is lenient.

    Parameters
    ----------
    sampler : Sampler
    pilot : Pilot
        That from which the chains started.
    burn_in, n_draws : int
    until_mixed : bool
        Shorten the burn-in, and stop by `_final_draws`, which may be before or after `n_draws`.
    progress : Progress
        Gets a report at each sweep. After the burn-in, its model is the first chain's mean so far.

    Returns
    -------
    ndarray of shape (R, draws, K, parameters)
        With the classes relabelled to one order.
    """
    problem, shown = pilot.problem, pilot.model
    draws, most_draws, next_check = Draws(len(problem.rows), len(shown)), n_draws, 100.0
    if until_mixed:
        affordable = int(_MOST_CELLS / max(sampler.chains.latent[0].size, 1))
        burn_in, most_draws = min(burn_in, _SHORT_BURN_IN), max(n_draws, min(affordable, _MOST_DRAWS))
    for sweep in range(burn_in + most_draws):
        if sweep == burn_in:
            sampler.stop_adapting()
        log_likelihood, is_kept = float(sampler.sweep(is_warming=sweep < burn_in // 4)[0]), sweep >= burn_in
        if is_kept:
            draws.add(sampler.parameters(), sampler.chains.labels)
        if progress.is_watched:
            values = draws.total / draws.n_seen if is_kept else sampler.parameters()[0]
            shown = model_of(values, problem.layout, problem.structure, ROUGH_POINTS).replace(ids=pilot.model.ids)
        problem.report(progress, "sampling" if is_kept else "burn-in", shown, log_likelihood, len(problem.rows))
        if until_mixed and draws.n_seen >= next_check:
            next_check *= 1.3
            if (final := _final_draws(draws, n_draws, bool(problem.table.margins))) is not None:
                return final
    return draws.values


def _final_draws(draws: Draws, n_planned: int, has_margins: bool) -> Floats | None:
    """The draws to keep if the chains may stop now, and otherwise None."""
    values = draws.values
    later, typical = values[:, values.shape[1] // 2 :], _typical_size(values)
    if typical >= _ENOUGH_TYPICAL and _have_all_mixed(values):
        return values
    if _typical_size(later) >= _ENOUGH_TYPICAL and _have_all_mixed(later):
        return later
    # Among thousands of parameters a few always lag, and waiting for those would take minutes.
    is_large = values[0, 0].size >= _MANY_PARAMETERS
    if is_large and draws.n_seen >= USUAL_SWEEPS - _SHORT_BURN_IN and typical >= _ENOUGH_TYPICAL:
        return values
    # Only a few lag, such as the rate of a count that is nearly always 0 in its class. They change no picture.
    if has_margins and draws.n_seen >= n_planned // 2 and typical >= 10 * _ENOUGH_TYPICAL:
        return values
    # The chains are stuck apart, and more draws will hardly help.
    if draws.n_seen >= n_planned and split_r_hat(later).max() > _STUCK_R_HAT:
        return values
    return None


def _have_all_mixed(values: Floats) -> bool:
    return bool(split_r_hat(values).max() <= MIXED_R_HAT and effective_sizes(values).min() >= _ENOUGH_WORST)


def _typical_size(values: Floats) -> float:
    """The median effective size. Of thousands of parameters, some hundreds tell it."""
    n_parameters = values[0, 0].size
    stride = n_parameters // 500 if n_parameters >= _MANY_PARAMETERS else 1
    return float(np.median(effective_sizes(values[..., ::stride])))

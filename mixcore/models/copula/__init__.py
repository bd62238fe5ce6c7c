"""Mixtures of Gaussian copulas, after Marbac, Biernacki and Vandewalle. Equations are numbered as in their paper.

There are K classes and n rows. The copula joins e columns: c continuous ones, then d discrete ones. A row has a class z
and a latent Gaussian vector y. The sampler runs R chains.

`model` has the likelihood. A fit goes from `problem` (the data) through `starts` (pilot runs, and the choice of K) and
`sampling` (burn-in and stopping) to `summary`. One sweep is in `sampler`.
"""

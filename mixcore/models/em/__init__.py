"""Mixtures fitted by EM, and the search for their number of classes.

The folder is in four layers, each built on those before it.

1. **EM at one K.** `engine` has the E-step and the M-step, and `converge` repeats them until a rule of `stopping` is
   met. `variants` has CEM and SEM, and `outliers` a noise class and trimming.
2. **Starts.** `starts` makes partitions, splits a class in two, and turns either into a first mixture. `each_k` runs
   EM from several starts and keeps the best; `fixed` does so for `EMMD`.
3. **The choice of K.** `competition` is the DEM-MD algorithm, in which many classes compete for the rows and most die.
   `search` goes on from where that stops, and keeps the best fit at each K.
4. **The choice of margins.** With `margins="auto"`, `adaptive` chooses each column's distribution and the dependence
   within classes, and `search.adaptive` alternates that with EM.

The estimators are in `emmd` and `demmd`, with what they share in `base` and `finder`.
"""

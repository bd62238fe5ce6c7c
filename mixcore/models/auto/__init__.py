"""`AutoMixture`: choose the number of classes K, and test whether the classes are separate groups.

`estimator.AutoMixture._solve` takes these steps, all but the fifth on a sample of the rows.

1. `em.search` finds the fit with the lowest BIC at each K. Those fits are the *ladder*.
2. `rivals` adds fits from other starts and families. `candidates` records each one's BIC, ICL, silhouette,
   `separation` and agreement with other starts.
3. `judgement` ranks them by the score in `rule`, refits the leader's specification at every K, and chooses the
   answer, which may be one class. Read `judgement.by_score` first. On a few categorical items, BIC alone chooses.
4. If the answer breaks the user's bounds on K or on class size, `segments` finds the best fit within them.
5. `finishing` refits to all the rows.
6. `conclusions` makes the `Verdict`, from the tables of `evidence` and the text of `sentences`.

For standard latent classes, `standard` takes the place of the first three steps.

Terms
-----
class
    A component of the mixture.
gap, group
    A gap is a significant dip in the density between two classes (see `gaps`). A group is a set of classes that are
    connected by pairs with no gap, so there are at most K groups.
structure, specification
    All of a model but K and the parameter values: the margins, the family and the covariance model.
leader, answer, result
    The best candidate so far; the final choice on the evidence; and what the user gets, given any bounds.
tiles
    Classes that together approximate one group of another shape, such as a ring (see `tiles`).
strays
    Outlying rows that form a class of fewer than min(5, 0.05·n) rows.
"""

"""The choice of a model's structure, for given classes.

A *structure* is a model without its parameters: each column's margin, the columns that do not discriminate between
the classes, the direct effects, and the covariance model. It is chosen by BIC with the rows' class probabilities held
fixed, which needs no EM. `mixcore.models.em.search` alternates between that choice and EM.

=======================  ==============================================================================
`candidates`             the margins that each column may have; `measurements` has those of numbers
`scoring`                the BIC of every candidate margin, for given classes
`chooser`                the five steps from those scores to a list of structures; read this first
`trait`                  step 2: ratings that share a latent trait
`links`                  step 3: direct effects between columns of levels
`discrimination`         step 4: the non-discriminating columns
`covariances`            step 5: the covariance model
`structure`, `engines`   the record of a structure, and the EM engine that fits it
`points`                 the rows on a structure's scales, for starts that rest on distances
`reasons`, `estimator`   the table `margins_`, and the options that estimators share
=======================  ==============================================================================
"""

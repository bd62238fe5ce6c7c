"""Mixed deep Gaussian mixture models, after Fuchs, Pommeret and Viroli. Sections are numbered as in their paper.

A `Network` is `layers` of mixtures over latent variables, and `links` from one of those to the discrete columns. There
are n rows and K classes. A path picks one component in every layer, and there are S of them. The front is the latent
variables on which the columns depend directly.

A fit goes from `starts` (with `nsep` and `pruning`) through `training` to `identify`. One EM iteration is in `steps`,
and the likelihood in `posterior`.
"""

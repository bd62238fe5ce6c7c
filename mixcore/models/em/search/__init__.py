"""The search over K.

1. DEM-MD's competition runs on a sample of the rows, and stops at some K. On real tables that is often too many.
2. From there the class whose loss costs least is removed and EM is run again, down to K = 1. The best fit seen at
   each K is kept: those fits are the *ladder*.
3. From the ladder's best fit a class is split or removed, for as long as BIC falls.
4. The fits in contention are run to convergence, and refitted on all the rows.

===========  =================================================================================
`ladder`     keeps the best fit at each K, and decides which move comes next; read this first
`fitter`     makes the moves for the papers' model
`adaptive`   makes the same moves, and also chooses a structure for the classes of each fit
`given_k`    the adaptive fit where K is given
`remote`     looks through all the rows for small, distant clusters that the sample missed
`all_rows`   step 4, for `DEMMD`
`settings`   the effort that each step gets, and why
`film`       what the callback and the history see of all this
===========  =================================================================================
"""

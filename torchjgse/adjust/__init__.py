"""All that makes real series hard, settled in front of the moments.

The series, less each subject's level, obey one `Equation`::

    z_t = z_(t-1) B + ... + known terms_t + drivers_t G_0 + drivers_(t-1) G_1 + ... + noise_t

The known terms are a constant, seasons and a trend (`terms`, on a `clock`). The drivers are the
user's inputs, and common factors that follow a small VAR of their own. Heavy `tails` give each
row's noise its own scale. Missing cells, factors and levels are `unknowns`, which are jointly
Gaussian given the equation. With those filled in, a `panel` partials the terms and drivers out of
the rows, and the solvers see moments as from clean series. `detection` finds which are there.
"""

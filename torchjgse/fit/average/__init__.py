"""The rule for forecasts: average simple models by their errors on later rows.

An average of VARs is a VAR. The `members` are ridge autoregressions, ridge VARs, the lasso and the
learned graph. `method` weights them, and finds Omega from what the average leaves.
"""

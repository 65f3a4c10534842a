"""Choose the lags, and the shape and the levels of the penalties."""

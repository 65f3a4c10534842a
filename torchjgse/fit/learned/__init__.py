"""The default: screen, learn a prior, then FLOG.

Each entry of B and of Omega is zero or drawn from a `slab`. Its prior `odds` of being an edge are a
logistic regression on the graph around it. A `scan` of all pairs gives each node a short list of
`candidates`, `sweeps` find the posterior of those `entries`, and the prior is learned from that in
turn. The standard `errors` allow for changing volatility and for memory in the noise. FLOG then
fits the entries that are likelier than not. `method` has the whole sequence.
"""

"""Search and fit a network node by node, in memory proportional to its edges."""

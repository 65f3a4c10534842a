"""Find the subnetworks, and the node pairs in them that are worth fitting."""

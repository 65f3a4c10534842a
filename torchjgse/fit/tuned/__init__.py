"""The paper's method: screen with GIST, cut into subnetworks, and tune a penalty for FLOG."""

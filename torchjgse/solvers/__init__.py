"""Tensors in, tensors out: the likelihood, thresholding rules and the convex solvers."""

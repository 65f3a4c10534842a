"""Solves, roots, eigenvalues and determinants of sparse matrices, from their products alone."""

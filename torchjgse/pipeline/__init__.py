"""Screen, decompose, tune, fit blocks, and share the work among ranks."""

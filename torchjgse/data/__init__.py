"""Read, clean and pair series; their moments; simulation."""

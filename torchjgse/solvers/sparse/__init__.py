"""FLOG on lists of entries, for networks whose dense matrices would not fit."""

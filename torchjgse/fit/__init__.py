"""From series and options to a `Network`. Start at `driver`."""

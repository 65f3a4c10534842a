"""Series as a fit sees them: runs, their scaling, their moments, and simulated ones."""

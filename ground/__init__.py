"""Shows and commands a run."""

"""Further tables of a scenario, a module each: `[envelope]` is the one Table that `envelope.py` defines."""

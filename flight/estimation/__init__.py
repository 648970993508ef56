"""Estimators, a module each. `estimator = "mekf"` in a scenario names `mekf.py`."""

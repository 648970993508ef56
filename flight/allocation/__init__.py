"""Actuator sets, a module each. `actuators = "wheels"` in a scenario names `wheels.py`."""

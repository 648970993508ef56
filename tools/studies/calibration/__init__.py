"""Finds a rig's numbers from a run's sensor and actuator channels. None of it reads the truth."""

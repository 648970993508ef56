"""Guidance modes, a module each. Each is started by the command that has its name."""

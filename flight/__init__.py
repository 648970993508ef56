"""Turns readings into commands, once a tick."""

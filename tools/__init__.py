"""Puts the other packages together: command line, runs and studies."""

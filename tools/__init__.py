"""Puts the other packages together: command line, launcher and studies."""

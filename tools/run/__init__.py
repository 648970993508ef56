"""Flies a scenario: its wiring, processes, verdict, folder and replay."""

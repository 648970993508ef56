"""Flies a scenario: its links, processes, verdict, folder and replay."""

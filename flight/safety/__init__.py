"""Screens readings, watches the motion, and decides what each fault does to the mode."""

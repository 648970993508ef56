"""Automatic balancing: the task that moves the sliders, and the weighing and trim that it rests on."""

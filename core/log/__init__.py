"""A run's log: its writer, its reader, and the recorder that feeds it."""

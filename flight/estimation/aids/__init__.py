"""What each kind of sensor tells the filter about attitude, in a module named for the kind."""

"""What a kind of device adds to a run beyond the flight loop, in a module named for the kind."""

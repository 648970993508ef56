"""What `check` says of a kind of device: `describe(rig)` in a module named for the kind."""

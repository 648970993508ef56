"""What `airbearing track` and `airbearing calibrate camera` do."""

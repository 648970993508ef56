"""The beacon tracker: frames in, directions and poses out."""

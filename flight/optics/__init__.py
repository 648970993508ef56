"""The laser relay: dual line of sight, the search pattern, and the mirrors' fast loops."""

"""Tasks that drive the optical payload, a module each."""

"""Tasks that manage the stored momentum, a module each."""

"""Tasks that look for one kind of trouble in every tick, a module each."""

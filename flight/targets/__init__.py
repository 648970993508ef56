"""Tasks that estimate where a target is and how it moves, a module each."""

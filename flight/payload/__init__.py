"""Work that runs beside the attitude loop in every tick, a module each."""

"""Further sections of a report, a module each: `panel(run)` gives one, or None if it does not apply."""

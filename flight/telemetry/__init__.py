"""The flight loop's end of the ground link."""

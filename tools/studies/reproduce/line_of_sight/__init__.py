"""A paper on pointing control for autonomous space vehicles with a body-fixed optical sensor."""

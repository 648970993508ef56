"""Open-loop tests of the actuators, for a platform whose rig file is not trusted yet."""

"""The technical note of the MRP steering module of Basilisk, the spacecraft simulation framework."""

"""Meyer, Design and Global Analysis of Spacecraft Attitude Control Systems, NASA TR R-361 (1971)."""

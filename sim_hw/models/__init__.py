"""The simulator's models, a module each. A kind of device has a model of the same name."""

"""Drivers for devices on serial ports: a module per protocol, with its byte formats in `wire`."""

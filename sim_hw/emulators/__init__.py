"""Byte-level stand-ins for serial devices, on pseudo-terminals: a module per protocol."""

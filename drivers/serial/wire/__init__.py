"""Byte formats, with no clock and no I/O.

Each module has a `Parser`, and a `describe` that names a frame's contents.
"""

PROTOCOLS = ("vectornav", "xsens", "vesc", "odrive", "dynamixel", "firmata")

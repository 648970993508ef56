"""The release number, which every log records."""

VERSION = "0.2.0"

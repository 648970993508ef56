"""The release number, which every log records."""

VERSION = "0.1.0"

"""Stands in for the testbed."""

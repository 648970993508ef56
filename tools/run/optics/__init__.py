"""Joins the optical loops to their devices and to the attitude loop."""

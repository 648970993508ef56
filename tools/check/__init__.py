"""What `airbearing check` finds out about a rig and its devices."""

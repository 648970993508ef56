"""Files that `init` copies for a user to edit."""

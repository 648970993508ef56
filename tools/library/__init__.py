"""The built-in rigs and scenarios, and the files that `init` copies."""

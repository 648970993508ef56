"""Monte Carlo studies: many runs of one scenario through the real flight cycle, with dispersed keys.

A `study` turns a run's number into its seed and `dispersions`. A `crew` flies the runs, here or on a cluster,
and the `journal` keeps each result as it comes. `findings` and `report` read the journal. `conduct` joins
them.
"""

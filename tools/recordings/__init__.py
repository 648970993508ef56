"""A lab's own recordings, made into runs.

A file's `cells` get their meaning from its titles or a map (`columns`), and become `readings` at the times of
its rows. `importing` runs the estimator over those.
"""

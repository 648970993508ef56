"""Benchmarks: a module per topic, each with `measure(quick) -> list[Figure]`."""

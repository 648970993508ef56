"""Gain, phase and delay margins, from the response that the `margins` command measures in the cycle."""

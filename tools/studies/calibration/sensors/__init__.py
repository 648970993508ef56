"""Each sensor's mount, delay and noise, and a magnetometer's iron, by one fit over a whole run.

The gyro's `track` is compared with each sensor's readings through the `models`. `start` finds gross errors
and a first attitude, `adjustment` fits the rest, and `results` says what the run has shown.
"""

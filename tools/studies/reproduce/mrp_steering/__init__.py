"""The technical note of the MRP steering module of Basilisk, the spacecraft simulation framework.

The JSON files beside the experiments hold outputs of Basilisk 2.12.1 (University of Colorado AVS Lab).
"""

"""Van Eepoel, Thienel and Sanner, Precision Pointing Control to and Accurate Target Estimation of a
Non-Cooperative Vehicle.
"""

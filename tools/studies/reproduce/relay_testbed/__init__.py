"""Kim, Sands and Agrawal, Acquisition, Tracking, and Pointing Technology Development for Bifocal Relay
Mirror Spacecraft, SPIE 6569 (2007).
"""

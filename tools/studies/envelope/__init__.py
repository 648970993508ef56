"""Response envelopes: the largest attitude error that any admissible run can have at each time.

After Meyer, NASA TR R-361 (1971). `lyapunov` bounds the envelope from above, and is the guarantee. `extremal`
finds runs that come close to it, and so bounds it from below.
"""

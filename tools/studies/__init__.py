"""Work over one run or many: calibration, Monte Carlo, envelopes and the papers' experiments."""

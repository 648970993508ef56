"""What automatic balancing rests on: weighing the imbalance, and working out the trim that removes it."""

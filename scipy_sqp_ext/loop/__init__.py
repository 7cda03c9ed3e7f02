"""What runs any method: the start, the iteration, the verdicts and the remedies."""

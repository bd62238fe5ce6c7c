"""What every model shares: its interface, its estimator's frame, criteria, progress and parallel tasks."""

"""What the pages share: the visitor's state, running jobs, the player and small widgets."""

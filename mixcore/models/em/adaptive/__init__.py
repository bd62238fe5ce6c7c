"""The choice of margins, idle columns and covariance model, for given classes."""

"""Mixtures of Gaussian copulas, after Marbac, Biernacki and Vandewalle."""

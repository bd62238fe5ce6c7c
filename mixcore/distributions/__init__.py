"""The distributions that a class can follow, and their mixture. Everything here is in standardised units."""

"""Joint distributions of the continuous columns within a class."""

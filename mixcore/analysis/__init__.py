"""What the classes are."""

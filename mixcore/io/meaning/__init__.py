"""Steps that read cells as their owners mean them. Each takes the draft, changes what it is sure of, and says so."""

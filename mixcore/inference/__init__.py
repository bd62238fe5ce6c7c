"""How sure one fitted model is."""

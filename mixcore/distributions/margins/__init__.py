"""How each column enters an adaptive mixture, and that mixture in the user's units."""

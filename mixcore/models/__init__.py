"""The model families, and the registry that names them."""

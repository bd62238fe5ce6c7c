"""Teaching and checking: the playground's simulator, the demonstrations and the papers' experiments."""

"""Parts of a page, named for what they show."""

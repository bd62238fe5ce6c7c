"""What the cells and names of a table say: numbers, dates, the order of levels, and each column's kind."""

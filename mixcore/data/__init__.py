"""From parsed columns to the schema and the numeric rows that a model fits."""

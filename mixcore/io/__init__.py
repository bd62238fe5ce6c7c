"""From a file as people save it to a clean table, with a record of every guess."""

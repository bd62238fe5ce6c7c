"""What is handed over: the summary, report, workbook, film and code of a `Result`, and scored files."""

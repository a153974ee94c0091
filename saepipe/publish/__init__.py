"""Results for people: the report, its maps, the workbook, exports and summaries."""

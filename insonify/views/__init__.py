"""Data as people see it. The page, the report and the picture files share these."""

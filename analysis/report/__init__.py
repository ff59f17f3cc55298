"""The sections of `report.html`, which the dashboard shows too."""

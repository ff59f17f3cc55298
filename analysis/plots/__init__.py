"""The Plotly figures of the report and the dashboard."""
